"""Find the book's notebooks and run them."""

import os
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parent.parent


def chapter_paths() -> list[Path]:
    """The notebooks that run at every build."""
    return sorted(ROOT.glob("chapters/*.ipynb"))


def replication_paths() -> list[Path]:
    """The notebooks that need the HMD, and are stored with their outputs."""
    return sorted(ROOT.glob("chapters/replications/*.ipynb"))


def run(path: Path) -> nbformat.NotebookNode:
    """The notebook, run from top to bottom. A failed cell or a warning raises."""
    notebook = nbformat.read(path, as_version=4)
    metadata = dict(notebook.metadata)
    if os.environ.get("MORTBOOK_HMD"):  # the kernel starts in another folder
        os.environ["MORTBOOK_HMD"] = str(Path(os.environ["MORTBOOK_HMD"]).resolve())
    NotebookClient(
        notebook,
        timeout=1800,
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": path.parent}},
    ).execute()
    notebook.metadata = metadata
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                raise RuntimeError(f"{path.name} warned:\n{output.text}")
    return notebook
