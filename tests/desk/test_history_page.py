"""The History tab, and a client's page, in Chromium. The tests share one history and one server."""

import csv
from datetime import date, timedelta
from decimal import Decimal

import pytest
import pytest_asyncio
from playwright.async_api import expect

from streamcalc.desk.server import Desk, serve
from streamcalc.history.api.clients import Clients
from streamcalc.history.ledger import ledger_lines
from streamcalc.history.shared import SharedHistory
from streamcalc.history.store.gaps import Gap
from streamcalc.history.store.writing import Writer
from tests.support import records
from tests.support.scenario import MON, TUE, Scenario, action, at, closes, fx, index, member, through

pytestmark = pytest.mark.asyncio(loop_scope="module")

HOSTILE = '=1<img id=made src=x> "2.50"'
FIRST, LAST = date(2021, 1, 1), date(2024, 3, 31)
LOST = date(2024, 2, 5), date(2024, 2, 7)


def level_on(day):
    """It gains a tenth of a point each day, so every level ends in a zero."""
    return f"{1000 + (day - FIRST).days / 10:.2f}"


def close_on(day, seq, level=None, **fields):
    record = records.close("LONG", seq, level or level_on(day), str(day), **fields)
    return record.replace(b'_close": 1000.00', b'_close": ' + level_on(day - timedelta(1)).encode())


def long_life():
    """More closes than one page of the API holds."""
    days = [FIRST + timedelta(n) for n in range((LAST - FIRST).days + 1)]
    for seq, day in enumerate(days, 1):
        if day == date(2024, 3, 20):
            yield close_on(day, seq, "1.00")
            yield close_on(day, 9000, revision=1, restated=HOSTILE)
        elif not LOST[0] <= day <= LOST[1]:
            status = "indicative" if day == date(2024, 3, 27) else "firm"
            yield close_on(day, seq, status=status, backtested=day.year == 2021)


def two_days(folder):
    """Each member is 500 points in dollars. On Monday the first gains a tenth and B pays 2 of its 100, and
    on Tuesday the rupee loses a fifth."""
    indices = [index("GROSS", "gross", "USD"), index("SECRET")]
    members, start = [member(HOSTILE, 100, 10), member("B", 100, 10)], {"fx": {"USDINR": 80}}
    scenario = Scenario(folder).add("demo", members, index=indices, start=start, checks={"fx_jump": 1})
    prices = [closes(day, **{HOSTILE: 110, "B": 98}) for day in (MON, TUE)]
    rate = fx(at(TUE, "10:00"), "USDINR", 100)
    scenario.run(action("dividend", "B", MON, amount=2), prices[0], rate, prices[1], through(TUE))
    return (folder / "out-1" / "levels.jsonl").read_bytes().splitlines(), ledger_lines(folder / "out-1")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def served(tmp_path_factory):
    """Yields a function that gives the page's address with a token."""
    folder = tmp_path_factory.mktemp("history")
    desk, writer = Desk(), Writer(folder / "history.db")
    desk.take([records.directory("LONG", str(LAST)), close_on(LAST, 1)])
    levels, ledger = two_days(folder)
    desk.take(levels)
    with writer.transaction():
        writer.add([*long_life(), records.directory("GROSS", family="demo"), *levels, *ledger])
        writer.add_gap(Gap("closes", *LOST, "retention removed them"))
    (folder / "clients.toml").write_text('[[client]]\nname = "fund"\ntoken = "fund"\nindices = ["GROSS"]\n')
    history, clients = SharedHistory(writer.path), Clients(folder / "clients.toml")
    async with serve(desk, "127.0.0.1", 0, "desk", clients=clients, history=history) as url:
        yield lambda token: url.replace("//", f"//me:{token}@")
    history.close()
    writer.close()


async def downloaded(page, name):
    async with page.expect_download() as download:
        await page.get_by_role("link", name=name).click()
    return list(csv.DictReader((await (await download.value).path()).read_text().splitlines()))


async def test_each_range_has_its_change_and_its_marks(page, served):
    await page.goto(served("desk") + "#index=LONG&tab=history&range=All")
    await expect(page.locator("#head")).to_contain_text(
        "+118.60 (+11.86%)From 999.90 before 2021-01-01 to 1118.50 on 2024-03-31"
    )
    await expect(page.locator(".legend span")).to_have_text(["Back-tested", "Restated", "Indicative", "Gap"])
    for mark in (".backtested", ".restated", ".doubted", ".gap"):
        await expect(page.locator(f"#chart {mark}")).to_have_count(1)
    await expect(page.locator("#sections")).to_contain_text("2024-02-07: retention removed them")
    await expect(page.locator("#sections")).to_contain_text(f"first published as 1.00. By {HOSTILE}")
    await expect(page.locator("#made")).to_have_count(0)

    for name, change, start in [
        ("1Y", "+36.60", "1081.90 on 2023-03-31"),
        ("YTD", "+9.10", "1109.40 on 2023-12-31"),
        ("1M", "+3.10", "1115.40 on 2024-02-29"),
        ("1W", "+0.70", "1117.80 on 2024-03-24"),
    ]:
        await page.get_by_role("button", name=name, exact=True).click()
        await expect(page.locator("#change")).to_contain_text(change)
        await expect(page.locator("#head")).to_contain_text(f"From {start} to")
    await expect(page.locator(".legend span")).to_have_text(["Indicative"])
    await expect(page.locator("#attribution")).to_contain_text("Not explained")  # it has no members
    await expect(page.locator("#sections")).not_to_contain_text("retention")
    await page.locator("#chart").hover(position={"x": 1, "y": 50})
    await expect(page.locator(".readout")).to_have_text("2024-03-24 · 1117.80")
    assert [row["level"] for row in await downloaded(page, "the closes")][::7] == ["1117.80", "1118.50"]


async def test_a_client_sees_why_its_own_index_moved_and_nothing_of_the_desk(page, served):
    """The dividend lowers the divisor by 1%, so the members are worth 1050.51 on Monday."""
    refused = []
    page.on("response", lambda response: response.ok or refused.append(response.url))
    await page.goto(served("fund") + "#tab=history")
    await expect(page.locator("#change")).to_have_text("-159.60 (-15.96%)")
    points = ["-60.60", "-98.99", "-0.01", "-159.60"]  # 50.51 - 111.11, -98.99, and what rounding left
    await expect(page.locator("#attribution tr td:last-child")).to_have_text(points)
    await expect(page.locator("#attribution td:first-child")).to_have_text([HOSTILE, "B"])
    await expect(page.locator("#attribution .total td")).to_have_text(
        ["+40.41", "+10.10", "-210.10", "-159.60"]
    )
    rows = await downloaded(page, "the attribution")
    assert f"'{HOSTILE}" in {row["symbol"] for row in rows}
    assert sum(Decimal(row["points"]) for row in rows) == Decimal("-159.60")

    await expect(page.locator('#rows [data-column="id"]')).to_have_text(["GROSS"])
    await expect(page.locator("#attention")).to_be_hidden()
    for tab, words in (("Members", "members"), ("Coming", "coming to it"), ("Day", "Coverage")):
        await page.get_by_role("tab", name=tab).click()
        await expect(page.locator("#sections")).to_contain_text(words)
    await page.evaluate("location.hash = 'index=SECRET'")
    await expect(page.locator("#panel")).to_contain_text("There is no such index")
    assert not refused


async def test_a_withdrawn_token_is_said_to_be_refused_until_another_is_given(page, tmp_path):
    desk, file = Desk(), tmp_path / "clients.toml"
    desk.take([records.directory("LONG", str(LAST)), close_on(LAST, 1)])
    granted = '[[client]]\nname = "fund"\ntoken = "fund"\nindices = ["LONG"]\n'
    file.write_text(granted)
    async with serve(desk, "127.0.0.1", 0, "desk", clients=Clients(file)) as url:
        await page.goto(url.replace("//", "//me:fund@"))
        await expect(page.locator('#rows [data-column="id"]')).to_have_text(["LONG"])
        file.write_text(granted.replace('token = "fund"', 'token = "another"'))
        await expect(page.get_by_role("alert")).to_have_text("✕ Token refused")
        await page.evaluate("location.hash = 'index=OTHER'")
        await expect(page.locator("#panel")).to_contain_text("The token was refused")
        await page.goto(url.replace("//", "//me:another@"))  # the browser has forgotten the refused one
        await expect(page.locator('#rows [data-column="id"]')).to_have_text(["LONG"])
        await expect(page.get_by_role("alert")).not_to_have_text("✕ Token refused")
