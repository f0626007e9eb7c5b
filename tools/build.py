"""Build the site, or with `pdf` the printed book. A warning fails the build."""

import re
import shutil
import subprocess
import sys

from tools import cache
from tools.notebooks import ROOT

BUILD = ROOT / "_build"
TEX = (
    "texlive-xetex texlive-latex-extra texlive-latex-recommended "
    "texlive-fonts-recommended fonts-freefont-otf latexmk xindy tex-gyre"
)


def sphinx(builder: str) -> None:
    """Write `_build/<builder>` afresh from the cached outputs."""
    cache.refresh()
    # Sphinx would not repeat the warnings of pages that it has already read.
    for folder in (builder, ".doctrees", "jupyter_execute"):
        shutil.rmtree(BUILD / folder, ignore_errors=True)
    command = ["jupyter-book", "build", str(ROOT), "--builder", builder]
    done = subprocess.run(
        [*command, "-W", "--keep-going", "-q"], stdout=subprocess.PIPE
    )
    if done.returncode:
        sys.exit(f"{done.stdout.decode()}\nThe build failed: see the warnings above.")


def pdf() -> None:
    """Typeset the book, and fail if anything runs off a page or lacks a glyph."""
    if not (shutil.which("latexmk") and shutil.which("xelatex")):
        sys.exit(f"The PDF needs XeLaTeX and latexmk. On Debian: apt install {TEX}")
    sphinx("latex")
    folder = BUILD / "latex"
    command = ["make", "all-pdf", "LATEXMKOPTS=-interaction=nonstopmode -halt-on-error"]
    if subprocess.run(command, cwd=folder, capture_output=True).returncode:
        sys.exit("LaTeX failed: see _build/latex/mortbook.log.")
    log = (folder / "mortbook.log").read_text(errors="replace")
    boxes = re.finditer(r"Overfull \\[hv]box \(([\d.]+)pt.*", log)
    faults = [box[0] for box in boxes if float(box[1]) > 10]  # less stays in the margin
    if faults := faults + sorted(set(re.findall(r"Missing character.*", log))):
        sys.exit("\n".join([*faults, "See _build/latex/mortbook.log."]))
    print("The book is in _build/latex/mortbook.pdf")


def main() -> None:
    if sys.argv[1:] == ["pdf"]:
        pdf()
    else:
        sphinx("html")
        print("The site is in _build/html: open index.html")


if __name__ == "__main__":
    main()
