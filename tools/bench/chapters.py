"""How long each chapter takes to run, the start of its kernel included."""

from collections.abc import Iterator
from functools import partial

from tools import notebooks
from tools.bench import Result, seconds


def run() -> Iterator[Result]:
    for path in notebooks.chapter_paths():
        limit = 60 if path.stem == "hidden-markov" else 30
        taken = seconds(partial(notebooks.run, path), repeats=1)
        yield Result(f"Chapter {path.stem}", taken, "s", at_most=limit)
