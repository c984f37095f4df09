import pytest
from playwright.sync_api import expect, sync_playwright

from support.programs import program
from support.service import Service
from support.shown import SHOWN

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PATIENCE = 90_000  # ms


# Playwright's event loop counts as running until it stops, so it must not outlive a module.
@pytest.fixture(scope="module")
def browser():
    path = program("chromium", "chromium", "chromium-browser", "google-chrome")
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=FLAGS)
        yield browser
        browser.close()


@pytest.fixture(scope="module")
def service():
    with Service() as service:
        yield service


@pytest.fixture
def visit(browser):
    """Opens an address in a new profile. The test fails on any console error or request to another origin.

    `page.errors` holds the errors so far, for a test that causes some.
    """
    contexts, errors, outside = [], [], []

    def visit(address, **options):
        origin = address if address.startswith("file:") else "/".join(address.split("/")[:3]) + "/"
        allowed = (origin, origin.replace("http", "ws", 1), "data:", "blob:")

        def note(request):
            if not request.url.startswith(allowed):
                outside.append(request.url)

        contexts.append(browser.new_context(**{"viewport": {"width": 1280, "height": 900}} | options))
        page = contexts[-1].new_page()
        page.set_default_timeout(PATIENCE)
        page.errors = errors
        page.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
        page.on("pageerror", lambda error: errors.append(f"uncaught: {error}"))
        page.on("request", note)
        page.on("websocket", note)
        page.goto(address)
        return page

    yield visit
    found = list(errors)
    for context in contexts:
        context.close()
    assert outside == []
    assert found == []


@pytest.fixture(params=SHOWN)
def shown(request):
    return lambda result: " ".join(SHOWN[request.param](result).lower().split())
