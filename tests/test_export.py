"""The modules are the notebooks' cells, and the mathematics stands alone."""

import ast
import json
import subprocess
import sys

import pytest

from tools import export, notebooks

CHAPTERS = export.chapters()
each_chapter = pytest.mark.parametrize("chapter", CHAPTERS, ids=lambda c: c.module)

# Forget the package and make any import of it fail, as on a machine without it.
NO_HELPERS = "import sys; sys.modules['mortbook'] = None\n"


def test_modules_match_their_notebooks():
    stored = {p.name: p.read_text("utf-8") for p in export.METHODS.glob("*.py")}
    assert stored == export.generated(), "run `make export`"


def test_an_edited_cell_changes_its_module():
    chapter = CHAPTERS[0]
    edited = export.Chapter(**vars(chapter) | {"cells": [*chapter.cells, "X = 1"]})
    assert export.module_text(edited) == export.module_text(chapter).rstrip() + (
        "\n\n\nX = 1\n"
    )


@each_chapter
def test_mathematics_names_no_helper(chapter):
    source = "\n\n".join(chapter.mathematics)
    check = ["ruff", "check", "--isolated", "--select", "F821", "-"]
    found = subprocess.run(
        [sys.executable, "-m", *check], input=source.encode(), capture_output=True
    )
    assert found.returncode == 0, found.stdout.decode()
    imported = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            imported |= {alias.name.split(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            imported.add(node.module.split(".")[0])
    allowed = {"numpy", "scipy", "pandas", "statsmodels", *sys.stdlib_module_names}
    assert imported <= allowed


@each_chapter
def test_mathematics_runs_when_pasted(chapter, tmp_path):
    """The cells, then tests/pasted/<module>.py, which uses them and checks a result."""
    use = (export.ROOT / "tests" / "pasted" / f"{chapter.module}.py").read_text("utf-8")
    assert "assert" in use
    script = tmp_path / "pasted.py"
    script.write_text("\n\n".join([NO_HELPERS, *chapter.mathematics, use]), "utf-8")
    command = [sys.executable, "-I", "-W", "error::RuntimeWarning", script]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_helpers_never_import_a_method():
    for path in (export.ROOT / "mortbook").rglob("*.py"):
        if path.parent != export.METHODS:
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    assert "methods" not in ast.unparse(node), path


def code_cells(path):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


def test_chapters_are_stored_without_outputs():
    for path in notebooks.chapter_paths():
        assert not any(cell["outputs"] for cell in code_cells(path)), path.name


def test_replications_are_stored_with_outputs():
    for path in notebooks.replication_paths():
        assert all(cell["execution_count"] for cell in code_cells(path)), path.name
