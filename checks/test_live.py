"""`make live`, and the buttons that need a repository address."""

import re
import shutil
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request

import pytest
from playwright.sync_api import expect

from tools.notebooks import ROOT

DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@pytest.fixture(scope="module")
def live():
    """The server's origin and its token."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "tools.live", "--port", str(port)]
    with subprocess.Popen(
        command, cwd=ROOT, stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            line, origin = server.stdout.readline(), f"http://127.0.0.1:{port}"
            assert line.startswith(f"Open {origin}/")
            for _ in range(100):
                try:
                    DIRECT.open(f"{origin}/api", timeout=5).close()
                    break
                except OSError:
                    time.sleep(0.2)
            yield origin, line.strip().split("token=")[1]
        finally:
            server.terminate()


def test_nothing_is_served_without_the_token(live):
    origin, token = live
    with pytest.raises(urllib.error.HTTPError, match="403"):
        DIRECT.open(f"{origin}/api/kernels")
    with DIRECT.open(f"{origin}/book/chapters/index.html?token=wrong") as response:
        assert "/login" in response.url and token.encode() not in response.read()
    with DIRECT.open(f"{origin}/book/chapters/index.html?token={token}") as response:
        assert b"live.js" in response.read()


def test_an_edited_cell_runs(page, live):
    origin, token = live
    page.set_viewport_size({"width": 1300, "height": 900})
    page.goto(f"{origin}/book/chapters/reference/errata.html?token={token}")
    page.goto(f"{origin}/book/chapters/index.html")  # the cookie now lets us in
    page.locator("#go-live").click()
    expect(page.locator("#go-live")).to_contain_text("Live", timeout=120_000)
    expect(page.locator(".thebe-cell img").first).to_be_visible()
    cell = page.locator(".thebe-cell").last
    cell.locator(".CodeMirror").click()
    page.keyboard.press("Control+A")
    page.keyboard.insert_text("print(mb.__name__, 6 * 7)")
    cell.get_by_role("button", name="run", exact=True).click()
    expect(cell).to_contain_text("mortbook 42", timeout=30_000)


@pytest.mark.parametrize("address", ["", "https://github.com/OWNER/REPOSITORY"])
def test_launch_buttons_follow_the_address(tmp_path, address):
    """One stored page, built with the book's own settings. Nothing is fetched."""
    settings = (ROOT / "_config.yml").read_text("utf-8")
    settings = re.sub(r"(?m)^  url: .*", f'  url: "{address}"', settings)
    for folder in (
        "tools/sphinx_extensions",
        "chapters/_static",
        "chapters/references.bib",
    ):
        settings = settings.replace(folder, str(ROOT / folder))
    (tmp_path / "_config.yml").write_text(settings.replace(": cache", ': "off"'))
    (tmp_path / "_toc.yml").write_text("format: jb-book\nroot: page\n")
    shutil.copy(ROOT / "chapters" / "index.ipynb", tmp_path / "page.ipynb")
    subprocess.run(["jupyter-book", "build", "-q", tmp_path], check=True)
    text = (tmp_path / "_build" / "html" / "page.html").read_text("utf-8")
    for sign in ("mybinder.org", "colab.research", "On Colab"):
        assert (sign in text) == bool(address), sign
