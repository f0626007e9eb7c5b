"""The build's own logic, and what every chapter must have."""

import re
import shutil
import subprocess
import sys

import nbformat
import pytest

from tools import cache, export, notebooks
from tools.replicate import agree, printed


def cells(path):
    return nbformat.read(path, as_version=4).cells


def tags(cell):
    return cell.metadata.get("tags", [])


@pytest.mark.parametrize("chapter", export.chapters(), ids=lambda c: c.module)
def test_a_method_chapter_has_solved_exercises_and_a_slider(chapter):
    found = cells(export.ROOT / chapter.path)
    assert sum("solution" in tags(cell) for cell in found) >= 3
    assert any("book.slider(" in cell.source for cell in found)


@pytest.mark.parametrize("path", notebooks.chapter_paths(), ids=lambda p: p.stem)
def test_the_cells_on_the_page_need_no_hidden_one(path):
    """A reader who copies the page, or runs it live, has no `remove-cell` cells."""
    code = [cell for cell in cells(path) if cell.cell_type == "code"]
    shown = "\n\n".join(c.source for c in code if "remove-cell" not in tags(c))
    check = [
        sys.executable,
        "-m",
        "ruff",
        "check",
        "--isolated",
        "--select",
        "F821",
        "-",
    ]
    found = subprocess.run(check, input=shown.encode(), capture_output=True)
    assert found.returncode == 0, found.stdout.decode()


def test_an_edit_reruns_only_the_chapters_that_it_affects(tmp_path):
    for folder in ("chapters", "mortbook"):
        shutil.copytree(export.ROOT / folder, tmp_path / folder)
    names = ["surfaces", "lee-carter", "shifting-logistic"]
    paths = {name: tmp_path / "chapters" / f"{name}.ipynb" for name in names}

    def rerun_after(file, old, new):
        before = {name: cache.fingerprint(p, tmp_path) for name, p in paths.items()}
        text = (tmp_path / file).read_text("utf-8")
        assert old in text
        (tmp_path / file).write_text(text.replace(old, new), "utf-8")
        return [
            n for n, p in paths.items() if cache.fingerprint(p, tmp_path) != before[n]
        ]

    assert rerun_after(paths["lee-carter"], "A pension fund", "An insurer") == []
    assert rerun_after(paths["lee-carter"], "seed=1", "seed=2") == ["lee-carter"]
    module = "mortbook/methods/lee_carter.py"
    assert rerun_after(module, "5000", "6000") == ["shifting-logistic"]
    assert rerun_after("mortbook/tail.py", "TOP = 110", "TOP = 120") == names


@pytest.mark.parametrize(
    "fresh, same",
    [
        ("β 0.117 in 28", True),
        ("β  0.118 in 28", True),
        ("β 0.119 in 28", False),
        ("β 0.117 in 27", False),
        ("γ 0.117 in 28", False),
    ],
)
def test_a_stored_estimate_is_stale_beyond_rounding(fresh, same):
    assert agree("β 0.117 in 28", fresh) is same


def test_the_readme_quotes_the_stored_league_table():
    league = export.ROOT / "chapters" / "replications" / "league-table.ipynb"
    stored = "\n".join(printed(nbformat.read(league, as_version=4)))
    readme = (export.ROOT / "README.md").read_text("utf-8")
    rows = re.findall(r"\| (.+) \| (\d\.\d\d) \| (\d\d)% \|", readme)
    assert len(rows) == 3
    for name, error, cover in rows:
        assert re.search(rf"(?m)^{name} +{error}( +\S+){{3}} +0\.{cover} ", stored), (
            name
        )
