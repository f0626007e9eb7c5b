"""The package, installed as a stranger would, in clean environments."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor

import pytest

from tools.notebooks import ROOT

UV = [sys.executable, "-m", "uv", "--quiet"]
ENVIRONMENT = {
    k: v for k, v in os.environ.items() if not k.startswith(("PYTHONPATH", "MORTBOOK"))
}
ENVIRONMENT |= {
    "MPLBACKEND": "Agg",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
EXAMPLE = re.search(
    r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S
)[1]
AFTER = """
import importlib.util, pathlib, sys
import matplotlib.pyplot as plt
assert plt.gca().lines
assert pathlib.Path(mb.__file__).is_relative_to(sys.prefix)
assert pathlib.Path(mb.__file__).with_name("py.typed").exists()
assert not any(map(importlib.util.find_spec, ["sphinx", "IPython", "dask"]))
"""
# A notebook's cells in the IPython shell that Jupyter's kernel wraps.
RUN_NOTEBOOK = """
import json, sys
from IPython.core.interactiveshell import InteractiveShell
shell = InteractiveShell.instance()
for cell in json.load(open(sys.argv[1], encoding="utf-8"))["cells"]:
    if cell["cell_type"] == "code":
        shell.run_cell("".join(cell["source"])).raise_error()
        shell.run_cell("import matplotlib.pyplot; matplotlib.pyplot.close('all')")
"""


def call(*command, cwd):
    done = subprocess.run(
        command, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def installed(folder, *requirements):
    """The Python of a new environment that holds just these requirements."""
    python = folder / "env" / "bin" / "python"
    call(*UV, "venv", "--python", sys.executable, "env", cwd=folder)
    install = ["pip", "install", "--compile-bytecode", "--python", python]
    call(*UV, *install, *requirements, cwd=folder)
    return python


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    call(
        *UV, "build", "--python", sys.executable, "--out-dir", folder, ROOT, cwd=folder
    )
    return next(folder.glob("*.whl"))


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_readme_example(source, wheel, tmp_path):
    requirement = wheel if source == "wheel" else f"mortbook @ git+{ROOT.as_uri()}"
    python = installed(tmp_path, requirement)
    assert "central" in call(python, "-c", EXAMPLE + AFTER, cwd=tmp_path)


def test_downloaded_chapters_run_with_the_package_alone(wheel, tmp_path):
    python = installed(tmp_path, wheel, "ipython")
    downloads = sorted(ROOT.glob("_build/html/_sources/chapters/*.ipynb"))
    assert len(downloads) == len(list(ROOT.glob("chapters/*.ipynb")))

    def run(notebook):
        (folder := tmp_path / notebook.stem).mkdir()
        return call(
            python, "-c", RUN_NOTEBOOK, shutil.copy(notebook, folder), cwd=folder
        )

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        assert all(pool.map(run, downloads))


def test_lowest_declared_versions_pass_the_tests(wheel, tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    declared = project["dependencies"] + project["optional-dependencies"]["excel"]
    python = installed(
        tmp_path, wheel, "pytest", *(d.replace(">=", "==") for d in declared)
    )
    # All but the tests of the book's own tools, which such an install does not have.
    left_out = shutil.ignore_patterns("test_export.py", "test_book_*", "__pycache__")
    for folder in ("tests", "data", "chapters"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=left_out)
    assert " passed" in call(
        python, "-m", "pytest", "-q", "--tb=short", "--disable-warnings", cwd=tmp_path
    )
