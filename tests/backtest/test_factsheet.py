"""The figures against arithmetic by hand, and the page in Chromium."""

import html
from datetime import date
from decimal import Decimal
from math import sqrt

import pytest
from playwright.async_api import async_playwright

from streamcalc.backtest.factsheet.figures import Performance
from streamcalc.backtest.factsheet.wording import rules_of
from streamcalc.review.rulebook import Rulebook
from tests.backtest.support import END, START, UNIVERSE_DAY, Run, close, closes, security
from tests.support.processes import need

HOSTILE = "<img src=x onerror=alert(1)>&amp;" + "long" * 20


def test_the_figures():
    levels = {"2021-12-31": 100, "2022-06-30": 120, "2022-12-30": 90, "2023-12-31": 99, "2024-01-01": 121}
    found = Performance.of({date.fromisoformat(day): Decimal(level) for day, level in levels.items()})
    assert found.annual_return == pytest.approx(1.21 ** (365.25 / 731) - 1)
    assert found.worst_drawdown == (-0.25, date(2022, 12, 30))
    years = {year: (round(each.change, 4), each.is_whole) for year, each in found.by_year().items()}
    assert years == {2022: (-0.1, True), 2023: (0.1, True), 2024: (0.2222, False)}
    changes = 0.2, -0.25, 0.1, 2 / 9
    variance = (sum(c * c for c in changes) - sum(changes) ** 2 / 4) / 3
    assert found.volatility == pytest.approx(sqrt(252 * variance))


def test_a_history_with_no_day_still_has_a_page(tmp_path):
    row = security("A", 1)
    run = Run(tmp_path, {UNIVERSE_DAY: [row]}, [close("A", START, 10)], members=[row])
    assert "No review took effect" in (run.out / "factsheet.html").read_text()


def test_it_states_the_rules_and_repeats_every_warning(tmp_path, save, caplog):
    rows = [security("A", 300, sector="Oil"), security("B", 100, sector="Banks")]
    benchmark = save(f"date,close\n{START},50\n{END},51\n\nSource: a vendor\n")
    rules = {"caps": [0.7, 0.6], "group_caps": '[{ column = "sector", cap = 0.8 }]', "count": 2}
    rules["screens"] = '[{ column = "shares", min = 50, member_min = 40 }]'
    events = [*closes("A", 10), *closes("B", 10), close("A", END, 30)]
    run = Run(tmp_path, {UNIVERSE_DAY: rows}, events, "--benchmark", benchmark, members=rows, **rules)
    text = html.unescape((run.out / "factsheet.html").read_text())
    for shown in (
        "70% for the largest member, and 60% for each other. 80% for each sector.",
        "shares at least 50 (for a member, at least 40)",
        "last trading day of March. Members are selected 5 trading days earlier, and weighted 2 trading days",
        "ordinary dividends are left out",
        "passed over the notes below the table",  # while it read
        f"live/ starts from the close of {END}, which is indicative",  # after the last close
        *(record.getMessage() for record in caplog.records if record.levelname == "WARNING"),
    ):
        assert shown in text


@pytest.mark.parametrize(
    ("name", "stated"),
    [
        (
            "digital-india",
            "8%, 8%, 7%, 6.5%, 6%, 5.5%, 5% for the 7 largest members, in turn, and 4.5% for each",
        ),
        ("india-infrastructure", "4.9% for each member."),
        ("india-quality", "None."),
        ("india-shariah", "33% for the largest member, and 19% for each other."),
    ],
)
def test_each_shipped_rulebook_states_its_caps(name, stated):
    book = Rulebook.read(name)
    assert rules_of(book.family, book.family.index[0], book)["Caps"].startswith(stated)


async def test_the_page_needs_nothing_else_fits_any_width_and_keeps_text_as_text(tmp_path, save):
    rows = [security("A", 300, company=HOSTILE, sector=HOSTILE), security("B", 100, sector="Banks")]
    benchmark = save(f"index,date,close\n{HOSTILE},{START},50\n{HOSTILE},{END},51\n")
    events = [*closes("A", 10), *closes("B", 10), close("A", END, 12)]
    options = "--benchmark", benchmark
    run = Run(tmp_path, {UNIVERSE_DAY: rows}, events, *options, members=rows[:1], name=HOSTILE)
    chromium, requests = need("chromium", "apt-get install chromium"), []
    async with async_playwright() as playwright:
        page = await (await playwright.chromium.launch(executable_path=chromium)).new_page()
        page.on("request", lambda request: requests.append(request.url))
        await page.goto(url := (run.out / "factsheet.html").as_uri())
        assert (requests, await page.locator("img, script").count()) == ([url], 0)
        assert await page.inner_text("h1") == HOSTILE
        text = " ".join((await page.inner_text("main")).split())
        for width in (1200, 340):
            await page.set_viewport_size({"width": width, "height": 800})
            assert await page.evaluate("document.documentElement.scrollWidth") == width
        for paper in ("Letter", "A4"):
            assert (await page.pdf(format=paper)).count(b"/Type /Page\n") == 2
    for shown in (
        "This history is back-tested.",
        "Cumulative return +15.00% +2.00%",  # three quarters of it rose by a fifth
        "2024-03-29 2 1 0 25.00%",
        f"{HOSTILE} 1 78.26% Banks 1 21.74%",
    ):
        assert shown in text
