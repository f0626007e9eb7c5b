"""Results as tidy tables, in memory and in files."""

from mortbook.results.files import read_forecast, save
from mortbook.results.tidy import to_frame

__all__ = ["read_forecast", "save", "to_frame"]
