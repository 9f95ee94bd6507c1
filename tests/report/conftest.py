import os
import re
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest

# A machine that only runs the device tests may lack Playwright.
collect_ignore_glob = [] if find_spec("playwright") else ["test_*.py"]
BROWSERS = ("chromium", "chromium-browser", "google-chrome")
QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update "
    "--disable-sync"
)


@pytest.fixture
def browse():
    """Opens a file in a headless browser, which at a small width is a phone's.

    The test fails on any console message, and on a request for anything else.
    """
    from playwright.sync_api import sync_playwright

    program = os.environ.get("ECGTORCH_BROWSER") or next(filter(None, map(shutil.which, BROWSERS)), None)
    if program is None:
        pytest.skip("needs Chromium or Chrome, on the PATH or in ECGTORCH_BROWSER")
    faults = []

    def note_request(request):
        is_own = request.url.startswith("data:") or re.fullmatch(r"file:.*_records/order\.js", request.url)
        if not is_own and not request.is_navigation_request():
            faults.append(f"asked for {request.url}")

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which(program) or program, args=QUIET.split())

        def open_page(path, width=1200):
            is_phone = width < 500
            screen = {"viewport": {"width": width, "height": 800}, "has_touch": is_phone, "is_mobile": is_phone}
            page = browser.new_page(offline=True, **screen)
            page.on("console", lambda message: faults.append(message.text))
            page.on("pageerror", lambda error: faults.append(str(error)))
            page.on("request", note_request)
            page.goto(Path(path).resolve().as_uri())
            return page

        yield open_page
        browser.close()
    assert faults == []
