import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")


@pytest.fixture(scope="module")
def browser():
    """Per module, because Playwright's event loop would be in the way of other tests."""
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up("there is no chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def visit(browser):
    """Open an address. The test fails if the page errs, or asks anywhere else for anything."""
    context = browser.new_context()
    context.set_default_timeout(120_000)
    complaints = []

    def open_page(url, width=1200):
        def on_request(request):
            if not request.url.startswith((url, "data:", "blob:")):
                complaints.append(request.url)

        def on_console(message):
            if "Content Security Policy" in message.text:
                complaints.append(message.text)

        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("request", on_request)
        page.on("console", on_console)
        page.on("pageerror", complaints.append)
        page.goto(url)
        if page.locator("script").count():
            page.wait_for_selector("body.drawn")
        return page

    yield open_page
    context.close()
    assert not complaints


@pytest.fixture
def show(visit, tmp_path):
    """Open some HTML as a file."""

    def open_html(html, width=1200):
        path = tmp_path / "page.html"
        path.write_text(html, encoding="utf-8")
        return visit(path.as_uri(), width)

    return open_html
