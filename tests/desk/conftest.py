import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect

from streamcalc.desk.server import Desk, serve
from tests.support.processes import need

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]

expect.set_options(timeout=60_000)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    chromium = need("chromium", "apt-get install chromium")
    async with async_playwright() as playwright:
        yield await playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest_asyncio.fixture(loop_scope="module")
async def page(browser):
    """A script error or a breach of the page's policy fails the test."""
    page = await browser.new_page(viewport={"width": 1920, "height": 1080})
    faults = []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
    yield page
    await page.close()
    assert not faults


@pytest_asyncio.fixture(loop_scope="module")
async def desk(page):
    """An empty desk, open in the browser."""
    desk = Desk()
    async with serve(desk, "127.0.0.1", 0) as url:
        await page.goto(url)
        yield desk


@pytest.fixture
def run(live):
    return live
