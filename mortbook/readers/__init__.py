"""Readers that turn a file into a `Surface`."""

from mortbook.readers.hmd import hmd_countries, read_hmd

__all__ = ["hmd_countries", "read_hmd"]
