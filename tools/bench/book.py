"""A full build of the site, and the league table if there is a copy of the HMD."""

import os
import shutil
from collections.abc import Iterator

from tools import build, cache, notebooks
from tools.bench import Result, seconds


def run() -> Iterator[Result]:
    shutil.rmtree(cache.CACHE, ignore_errors=True)
    taken = seconds(lambda: build.sphinx("html"), repeats=1)
    yield Result("The site, with every chapter run", taken, "s", at_most=300)
    if not os.environ.get("MORTBOOK_HMD"):
        print("The league table is not timed: set MORTBOOK_HMD.")
        return
    league = notebooks.ROOT / "chapters" / "replications" / "league-table.ipynb"
    taken = seconds(lambda: notebooks.run(league), repeats=1)
    yield Result("The league table", taken, "s", at_most=300)
