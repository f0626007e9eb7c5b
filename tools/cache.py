"""Run, side by side, the chapters whose outputs are not in Jupyter Book's cache.

The cache itself notices a change to a chapter's own code. This adds what that code
imports: the helpers, the data, the pins, and the methods of other chapters.
"""

import hashlib
import json
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nbformat
from jupyter_cache import get_cache
from jupyter_cache.base import CacheBundleIn

from tools import export, notebooks
from tools.notebooks import ROOT

CACHE = ROOT / "_build" / ".jupyter_cache"
STAMPS = CACHE / "fingerprints.json"


def fingerprint(path: Path, root: Path = ROOT) -> str:
    """A digest of everything that a chapter's outputs depend on."""
    cells = nbformat.read(path, as_version=4).cells
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    methods = root / "mortbook" / "methods"
    others = [c for c in export.chapters(root) if root / c.path != path]
    while used := [c for c in others if _mentions(code, c)]:
        others = [c for c in others if c not in used]
        code += "".join((methods / f"{c.module}.py").read_text("utf-8") for c in used)
    digest = hashlib.sha256(code.encode())
    for pattern in ("mortbook/**/*.py", "data/sets/*", "requirements.txt"):
        for file in sorted(root.glob(pattern)):
            if file.parent != methods:
                digest.update(file.read_bytes())
    return digest.hexdigest()


def _mentions(code: str, chapter: export.Chapter) -> bool:
    names = "|".join([rf"methods\.{chapter.module}", *chapter.public])
    return bool(re.search(rf"\b({names})\b", code))


def refresh() -> None:
    """Bring the cache up to date, or exit with the first chapter that fails."""
    cache = get_cache(CACHE)
    stamps = json.loads(STAMPS.read_text()) if STAMPS.exists() else {}
    now = {path: fingerprint(path) for path in notebooks.chapter_paths()}
    stale = [path for path in now if stamps.get(path.name) != now[path]]
    stale.sort(key=lambda path: -path.stat().st_size)  # the longest first
    with ProcessPoolExecutor() as pool:
        for path, job in [(path, pool.submit(notebooks.run, path)) for path in stale]:
            if error := job.exception():
                pool.shutdown(cancel_futures=True)
                sys.exit(f"{path.name} failed:\n{error}")
            bundle = CacheBundleIn(job.result(), str(path))
            cache.cache_notebook_bundle(bundle, check_validity=False, overwrite=True)
            stamps[path.name] = now[path]
            STAMPS.write_text(json.dumps(stamps, indent=1))
            print(f"Ran {path.name}", flush=True)
