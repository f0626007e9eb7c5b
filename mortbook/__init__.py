"""Mortality data, life tables and forecasts; the methods are in `mortbook.methods`."""

from mortbook import plots
from mortbook.backtest import backtest, league_table
from mortbook.catalogue import datasets, load
from mortbook.cohort import annuity, cohort_life_expectancy
from mortbook.errors import DataError, DataNotice, quiet
from mortbook.forecast import Forecast
from mortbook.lifetable import interquartile_range, life_expectancy, life_table
from mortbook.readers import read_hmd, read_table
from mortbook.results import read_forecast, save, to_frame
from mortbook.surface import Surface

__all__ = [
    "DataError",
    "DataNotice",
    "Forecast",
    "Surface",
    "annuity",
    "backtest",
    "cohort_life_expectancy",
    "datasets",
    "interquartile_range",
    "league_table",
    "life_expectancy",
    "life_table",
    "load",
    "plots",
    "quiet",
    "read_forecast",
    "read_hmd",
    "read_table",
    "save",
    "to_frame",
]
