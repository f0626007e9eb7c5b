"""Reading is linear in the rows, and a file past the limit is refused at once."""

import contextlib
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import mortbook as mb
from mortbook.readers.text import MAX_BYTES
from tools.bench import Result, megabytes


def write(path: Path, regions: int, years: int) -> Path:
    """A long table with 200 rows, 100 ages by two sexes, for each region and year."""
    levels = {
        "region": [f"R{i}" for i in range(regions)],
        "sex": ["female", "male"],
        "year": range(2020 - years, 2020),
        "age": range(100),
    }
    rows = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame()
    rng = np.random.default_rng(0)
    rows["exposure"] = rng.uniform(1e4, 1e5, len(rows)).round(2)
    rows["deaths"] = rng.poisson(rows.exposure * 5e-5 * np.exp(0.09 * rows.age))
    rows.to_csv(path, index=False)
    return path


def cpu_seconds(work: Callable[[], object]) -> float:
    """The least processor time of three runs."""
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def refuse(path: Path) -> None:
    with contextlib.suppress(mb.DataError):
        mb.read_table(path)
        raise AssertionError(f"{path} was not refused")


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Ten regions in both files, so that the rows kept grow tenfold too.
        small, large = (
            partial(
                mb.read_table,
                write(folder / f"{years}.csv", 10, years),
                sex="female",
                where={"region": "R7"},
            )
            for years in (50, 500)
        )
        seconds, memory = cpu_seconds(large), megabytes(large)
        yield Result("read_table, a million rows", seconds, "s", at_most=5)
        yield Result("read_table, a million rows, memory", memory, "MB")
        for what, ratio in (
            ("time", seconds / cpu_seconds(small)),
            ("memory", memory / megabytes(small)),
        ):
            yield Result(
                f"read_table, {what} for ten times the rows", ratio, "×", at_most=12
            )
        with (folder / "huge.csv").open("wb") as file:
            file.truncate(MAX_BYTES + 1)
        seconds = cpu_seconds(partial(refuse, folder / "huge.csv"))
        yield Result(
            "read_table, refusing a file past the limit", seconds, "s", at_most=0.1
        )
