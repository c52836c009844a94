"""A real Chromium with no network, which fails a test if a page logs or fetches anything."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.needs import missing

_NAMES = ("chromium", "chromium-browser", "google-chrome")
_PATIENCE_MS = 60_000


@contextmanager
def chromium():
    """While this is open its thread has an event loop, so it must not outlive a test module."""
    path = next(filter(None, map(shutil.which, _NAMES)), None)
    if not path:
        missing("Chromium is not on PATH; on Debian: apt install chromium")
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=path, args=flags)
        yield browser
        browser.close()


@contextmanager
def opened(browser, path, width=1280, **options):
    """The report at `path`, once its charts are drawn. The browser is far from UTC."""
    size = {"width": width, "height": 900}
    context = browser.new_context(offline=True, viewport=size, timezone_id="Asia/Tokyo", **options)
    context.set_default_timeout(_PATIENCE_MS)
    page, troubles, requests = context.new_page(), [], []
    page.on("console", lambda message: troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    try:
        page.goto(path.as_uri())
        if page.locator("#view").count():
            page.wait_for_selector("#view[data-from]")
        yield page
    finally:
        context.close()
        assert not troubles, troubles
    assert requests == [path.as_uri()], requests


@contextmanager
def watched(browser, url, width=1280):
    """The page at a loopback `url`. It may ask nobody else for anything, and must not reload."""
    context = browser.new_context(viewport={"width": width, "height": 900})
    context.set_default_timeout(_PATIENCE_MS)
    page, troubles, requests, loads = context.new_page(), [], set(), []
    page.on("pageerror", lambda error: troubles.append(str(error)))
    page.on("request", lambda request: requests.add(request.url))
    page.on("load", loads.append)
    try:
        page.goto(url)
        yield page
    finally:
        context.close()
        assert not troubles, troubles
    assert (requests, len(loads)) == ({url, f"{url}status"}, 1), requests
