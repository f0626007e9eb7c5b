"""Readers that turn a file into a `Surface`."""

from mortbook.readers.hmd import hmd_countries, read_hmd
from mortbook.readers.table import read_table

__all__ = ["hmd_countries", "read_hmd", "read_table"]
