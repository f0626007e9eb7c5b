"""Checks of the built site and the installed package. They need `make book` first."""

import os
import shutil
from urllib.parse import urlparse

import pytest
from playwright.sync_api import sync_playwright

NAMES = ("chromium", "chromium-browser", "google-chrome")


@pytest.fixture(scope="session")
def browser():
    path = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, NAMES)), 0)
    if not path:
        pytest.fail("Install Chromium, or set CHROMIUM to the browser's path.")
    flags = ["--disable-background-networking", "--disable-component-update"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=flags)


@pytest.fixture
def page(browser):
    """A phone-sized page. An outside request, a lost file or a script error fails."""
    context = browser.new_context(
        viewport={"width": 390, "height": 844},
        permissions=["clipboard-read", "clipboard-write"],
    )
    page, faults = context.new_page(), []

    def block(route):
        faults.append(f"outside request: {route.request.url}")
        route.abort()

    page.route(lambda url: urlparse(url).hostname not in (None, "127.0.0.1"), block)
    page.on("pageerror", lambda error: faults.append(f"script error: {error}"))
    page.on(
        "response", lambda r: r.status >= 400 and faults.append(f"missing: {r.url}")
    )
    yield page
    context.close()
    assert not faults
