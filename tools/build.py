"""Build the site in `_build/html`. A warning or a failed cell fails the build."""

import hashlib
import shutil
import subprocess
import sys

from tools.notebooks import ROOT

BUILD = ROOT / "_build"
CACHE = BUILD / ".jupyter_cache"


def drop_stale_outputs() -> None:
    """Empty the cache of outputs when the package, its data or the pins changed."""
    digest = hashlib.sha256()
    for pattern in ("mortbook/**/*.py", "data/sets/*", "requirements.txt"):
        for path in sorted(ROOT.glob(pattern)):
            digest.update(path.read_bytes())
    stamp = BUILD / "package.sha256"
    if not stamp.exists() or stamp.read_text() != digest.hexdigest():
        shutil.rmtree(CACHE, ignore_errors=True)
        BUILD.mkdir(exist_ok=True)
        stamp.write_text(digest.hexdigest())


def main() -> None:
    drop_stale_outputs()
    # Sphinx would not repeat the warnings of pages that it has already read.
    for folder in ("html", ".doctrees", "jupyter_execute"):
        shutil.rmtree(BUILD / folder, ignore_errors=True)
    command = ["jupyter-book", "build", str(ROOT), "-W", "--keep-going", "--quiet"]
    if subprocess.run(command, check=False).returncode:
        sys.exit("The build failed: see the warnings above.")


if __name__ == "__main__":
    main()
