import shutil

import pytest


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium, which can resolve no name."""
    from playwright.sync_api import sync_playwright

    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        started = playwright.chromium.launch(executable_path=chromium, args=["--host-resolver-rules=MAP * ~NOTFOUND"])
        yield started
        started.close()


@pytest.fixture
def visit(browser):
    """Opens a report. The test fails if it logs anything, opens a dialog, or asks for what is not `mocked`."""
    context, faults = browser.new_context(offline=True), []

    def open_page(path, width=1200, mocked=None, answer=None):
        def note(request):
            if not request.url.startswith((path.as_uri(), "data:", "blob:", *filter(None, [mocked]))):
                faults.append(request.url)

        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 900})
        page.set_default_timeout(90_000)
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", note)
        if mocked:
            page.route(f"{mocked}**", answer)
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        return page

    yield open_page
    context.close()
    assert faults == []
