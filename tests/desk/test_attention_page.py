"""What needs attention, members, coming actions, past closes and downloads, in Chromium."""

import csv
import shlex
from datetime import time

import pytest
from playwright.async_api import expect

from streamcalc.core.engine import Engine
from streamcalc.core.instants import instant
from streamcalc.core.model.events import Reject
from streamcalc.core.model.records import DayOpened
from streamcalc.desk.overview import Desk
from streamcalc.desk.situation.remedies import Remedies
from streamcalc.desk.subscriptions import feed_from_mqtt
from streamcalc.formats.definitions.catalog import load_catalog
from streamcalc.formats.event_files.data_folder import event_files
from streamcalc.formats.files.read_options import AS_WRITTEN
from streamcalc.publish.descriptions import directory
from streamcalc.publish.encode import encode_records, encode_reject
from streamcalc.publish.mqtt import MqttAddress, MqttPublisher
from streamcalc.publish.status.feed import StatusFeed
from streamcalc.replay.driver import replay
from tests.support import records
from tests.support.scenario import MON, TUE, action, at, event, fx, index, member, rebalance, trade
from tests.support.waiting import background

pytestmark = pytest.mark.asyncio(loop_scope="module")

HOSTILE = "=1+1<img id=made src=x>'; $(touch x)"


def played(scenario, *events, until="10:05", **health):
    """All that a worker would have published by that time on Monday, as (kind, key, payload)."""
    scenario.write(*events, event("heartbeat", at(MON, "17:00")))
    engine, found = Engine(load_catalog(scenario.indices)), []
    status_feed = StatusFeed(engine, "event")
    for outputs in replay(engine, event_files([scenario.data]), AS_WRITTEN, pytest.fail):
        for output in outputs:
            status_feed.note(output)
            if isinstance(output, DayOpened):
                found += [("directory", *each) for each in zip(*directory(engine, output), strict=True)]
        found += [("levels", *each) for each in encode_records(outputs)]
        if engine.now == instant(at(MON, until)):
            return [*found, *status_feed.due(), status_feed.pulse(**health)]
    raise AssertionError("no family cuts then")


def add(scenario, name, *members, **settings):
    tables = {"schedule": {"until": time(10, 30)}, "checks": {"silence_seconds": 0}}
    scenario.add(name, members, index=[index(name.upper())], **tables | settings)


def show(desk, published):
    desk.remedies = Remedies("kafka:9092", "streamcalc")
    desk.take(payload for _, _, payload in published)


def ticks(minute, **prices):
    return [trade(at(MON, f"10:{minute:02}"), symbol, price) for symbol, price in prices.items()]


@pytest.fixture
def bad_morning(scenario):
    add(scenario, "one", member("KOEL", 100, 10), member("MYNA", 100, 30), member("PITTA", 100, 60))
    add(scenario, "two", member("KOEL", 100, 10), member("EGRET", 100, 10))
    add(scenario, "three", member("EGRET", 100, 10))
    hold = event("hold", at(MON, "10:02"), family="three", who="asha", why="checking")
    override = event("override", at(MON, "10:02"), symbol="PITTA", price=101, who="asha", why="halted")
    coming = action("dividend", "MYNA", TUE, amount=2.5), rebalance(TUE, [member("IORA", 5, 70)], "one")
    calm = ticks(0, KOEL=100, MYNA=100, PITTA=100, EGRET=100)
    return played(
        scenario, *calm, *ticks(3, KOEL=150, MYNA=50), hold, override, *coming, overdue=42, lag=9000
    )


async def test_the_worst_comes_first_with_its_weight_and_a_command_to_copy(page, desk, bad_morning):
    show(desk, bad_morning)
    desk.take([encode_reject(Reject("ticks[0] offset 7", "price: is missing"))])
    await expect(page.locator("#concerns .reason")).to_have_text(
        [
            "shard 0 is late: a cut is 42 seconds overdue, with 9,000 records unread",
            "three is held by asha: checking",
            "a price of KOEL is kept out: it moved more than 25%",
            "a price of MYNA is kept out: it moved more than 25%",
            "an event was rejected at ticks[0] offset 7: price: is missing",
        ]
    )
    # ONE is worth 1000 + 3000 + 6060.
    await expect(page.locator("#concerns .about").nth(2)).to_contain_text(
        "2 indices, with the weight in doubt:ONE 9.94%TWO 50.00%"
    )
    await page.get_by_role("button", name="Show 1 to note").press("Enter")
    await expect(page.locator("#concerns .reason").last).to_contain_text("PITTA is overridden at 101")

    await page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    await page.get_by_role("button", name="Copy: streamcalc resume").press("Enter")
    await expect(page.locator("#copied")).to_have_text("Copied.")
    copied = await page.evaluate("navigator.clipboard.readText()")
    assert copied == "streamcalc resume three --why 'the input is checked' --kafka kafka:9092"
    await page.get_by_role("button", name="TWO").last.press("Enter")
    await expect(page.locator("#panel h2")).to_have_text("TWO")

    desk.shards.heard_at[0] -= 60
    await expect(page.locator("#concerns .reason").first).to_contain_text("no worker is running shard 0")


async def test_from_mqtt_alone_members_sort_and_a_symbol_finds_its_indices(
    page, desk, bad_morning, mosquitto
):
    publisher = MqttPublisher(address := MqttAddress.from_url(mosquitto.url), "desk")
    for kind, key, payload in bad_morning:
        publisher.offer(kind, [key], [payload])
    async with background(publisher.run()), background(feed_from_mqtt(desk, address, "desk")):
        await expect(page.locator("#concerns")).to_contain_text("three is held by asha")
        await page.keyboard.type("/koel")
        await expect(page.locator('#rows [data-column="id"]')).to_have_text(["ONE", "TWO"])
        await expect(page.locator("#holders")).to_have_text("KOEL is in 2 indices.")

        await page.get_by_role("tab", name="Day").press("ArrowRight")
        symbols = page.locator("#sections tbody td:first-child")
        await expect(symbols).to_have_text(["PITTA", "MYNA", "KOEL"])
        await expect(page.locator("#sections tr").nth(1)).to_have_text("PITTA60.24%101.003m+1.00%+6.00")
        await page.get_by_role("button", name="Member", exact=True).press("Enter")
        await expect(symbols).to_have_text(["KOEL", "MYNA", "PITTA"])
        await page.keyboard.press("Enter")  # the heading has kept the focus
        await expect(symbols).to_have_text(["PITTA", "MYNA", "KOEL"])
        await page.get_by_label("Find a member").fill("yn")
        await expect(symbols).to_have_text(["MYNA"])

        await page.get_by_role("tab", name="Coming").click()
        await expect(page.locator("#sections")).to_contain_text("2024-01-09 MYNA: dividend2.5 INR a share")
        await expect(page.locator("#sections")).to_contain_text("after the close of 2024-01-09")

        await page.get_by_role("tab", name="History").click()
        publisher.offer("levels", ["ONE"], [records.close("ONE", 99, "1010.50", "2024-01-08")])
        await expect(page.locator("#change")).to_have_text("+10.50 (+1.05%)")
        await expect(page.locator(".advice")).to_contain_text("streamcalc monitor --history FILE")


async def test_on_a_phone_status_and_reason_need_no_scrolling_sideways(page, desk, bad_morning):
    await page.set_viewport_size({"width": 320, "height": 640})
    show(desk, bad_morning)
    await expect(page.locator("#concerns .reason").nth(1)).to_be_in_viewport(ratio=1)
    await page.get_by_role("tab", name="Members").click()
    await expect(page.locator("#sections tbody tr")).to_have_count(3)
    await expect(page.locator('#rows [data-column="status"]').first).to_be_visible()
    too_wide = "all => all.filter(each => each.scrollWidth > each.clientWidth).map(each => each.id)"
    assert await page.locator("html, #board, #concerns, #panel").evaluate_all(too_wide) == []


async def downloaded(page, tab):
    await page.get_by_role("tab", name=tab).click()
    await expect(page.locator("#sections")).to_contain_text(HOSTILE)
    await expect(page.locator("#sections")).to_contain_text(
        {"Members": "Weight", "Coming": "ex-date"}.get(tab, "Remarks")
    )
    async with page.expect_download() as download:
        await page.get_by_role("link", name="CSV").click()
    return list(csv.DictReader((await (await download.value).path()).read_text().splitlines()))


async def test_hostile_text_stays_text_in_the_page_its_commands_and_its_downloads(page, desk, scenario):
    add(scenario, "one", member(HOSTILE, 100, 10), member("B", 100, 10))
    events = trade(at(MON, "10:03"), HOSTILE, 50), action("dividend", HOSTILE, TUE, amount=1, id=HOSTILE)
    show(desk, played(scenario, *ticks(0, B=100), *events))
    earlier = {"date": "2024-01-05", "status": "indicative", "reason": HOSTILE}
    desk.recall(
        records.close("ONE", 2, "999.00", revision=1, restated=HOSTILE, **earlier).replace(b": ", b":")
    )
    desk.recall(records.close("ONE", 1, "1001.00", **earlier).replace(b": ", b":"))

    await expect(page.locator("#concerns")).to_contain_text(f"a price of {HOSTILE} is kept out")
    command = await page.locator("#concerns code", has_text="streamcalc confirm").text_content()
    assert shlex.split(command)[:3] == ["streamcalc", "confirm", HOSTILE]

    [row, _], [due], [close] = [await downloaded(page, tab) for tab in ("Members", "Coming", "History")]
    assert {row["symbol"], due["symbol"], due["id"], close["reason"], close["restated"]} == {f"'{HOSTILE}"}
    assert (row["weight"], close["level"], close["first_published"]) == ("0.5", "999.00", "1001.00")
    assert (row["as_of"], close["ts"]) == ("2024-01-08T04:35:00+00:00", "2024-01-05T12:30:00+00:00")
    assert (due["words"], due["as_of"][-6:]) == ("1 INR a share", "+00:00")
    await expect(page.locator("#sections")).to_contain_text("Revision 1, first published as 1001.00")
    await expect(page.locator("#made")).to_have_count(0)


async def test_all_is_well_only_while_the_page_can_hear(page, desk, scenario):
    add(scenario, "one", member("A", 100, 10))
    show(desk, played(scenario, *ticks(0, A=100)))
    await expect(page.locator("#attention")).to_have_text(
        "✓ All is well. Nothing needs attention.", use_inner_text=True
    )
    await page.route("**/api/board*", lambda route: None)  # a network that hangs, and says nothing
    await expect(page.get_by_role("alert")).to_have_text("✕ Monitor unreachable", timeout=7000)
    await expect(page.locator("#verdict")).to_have_text("? Not known whether all is well")


async def test_an_index_is_on_the_board_before_it_opens_and_leaves_if_it_is_retired(page, desk, scenario):
    add(scenario, "early", member("KOEL", 100, 10))
    add(scenario, "late", member("KOEL", 100, 10), schedule={"open": time(12), "until": time(12, 30)})
    published = played(scenario, *ticks(0, KOEL=100))
    show(desk, published)
    desk.recall(records.close("LATE", 1, "999.50", "2024-01-05").replace(b": ", b":"))
    await page.get_by_label("Search by").fill("koel")
    await expect(page.locator("#holders")).to_have_text("KOEL is in 2 indices.")
    await expect(page.locator("#rows .row").last).to_have_text("LATEUSD999.50○ Not open")

    [roster] = [payload for _, _, payload in published if b'"roster"' in payload]
    desk.take([roster.replace(b',["LATE","late",["LATE"]]', b"")])
    await expect(page.locator("#holders")).to_have_text("KOEL is in 1 index.")
    await expect(page.locator('#rows [data-column="id"]')).to_have_text(["EARLY"])


async def test_members_points_add_up_to_the_change_with_fx(page, desk, scenario):
    """Each member is 500 points. A rises by a tenth, and the rupee loses a fifth: 840 is left."""
    members, lax = [member("A", 100, 10), member("B", 100, 10)], {"silence_seconds": 0, "fx_jump": 1}
    scenario.add(
        "one", members, index=[index("ONE", currency="USD")], checks=lax, start={"fx": {"USDINR": 80}}
    )
    rate = fx(at(MON, "10:00"), "USDINR", 100)
    show(desk, played(scenario, rate, *ticks(0, A=110, B=100), until="10:02"))
    await page.get_by_role("tab", name="Members").click()
    await expect(page.locator(".quote")).to_contain_text("840.00-160.00")
    await expect(page.locator("#sections h3")).to_have_text(
        "2 members, priced in INRas of 8 Jan, 10:02 Asia/Kolkata"
    )
    await expect(page.locator('td[data-member="points"]')).to_have_text(["-60.00", "-100.00", "-160.00"])
    await expect(page.locator('td[data-member="fx_points"]')).to_have_text(["-100.00", "-100.00", "-200.00"])
    await page.get_by_label("Find a member").fill("b")
    await expect(page.locator("tfoot tr")).to_have_text(
        ["1 more52.38%-60.00-100.00", "Total100.00%-16.00%-160.00-200.00"]
    )


async def test_after_the_close_a_contract_stands_at_its_reference_price(scenario):
    scenario.add_futures()
    trades = trade(at(MON, "10:01"), "FH24", 102), trade(at(MON, "15:00"), "FH24", 105)
    show(desk := Desk(), played(scenario, *trades, until="16:00"))
    valuation = desk.valuation("ER")
    assert [(each.price, each.points) for each in valuation.members] == [(102, 20)]
    assert (valuation.previous_close, valuation.published) == (1000, 1020)


async def test_an_outage_names_every_index_and_its_command_holds_every_family(page, desk, scenario):
    """More than a report names one by one, in two cut groups."""
    names = [f"f{n:02}" for n in range(25)]
    for name in names:
        schedule = {"until": time(10, 31 if name == "f24" else 30)}
        add(scenario, name, member("A", 100, 10), checks={"silence_seconds": 120}, schedule=schedule)
    add(scenario, "f22a", member("B", 100, 10, exchange="XBOM"), checks={"silence_seconds": 120})
    show(
        desk,
        played(scenario, *ticks(0, A=100), *(trade(at(MON, f"10:0{n}"), "B", 100 + n) for n in range(6))),
    )
    outage = page.locator("#concerns li", has_text="XNSE is silent")
    await expect(outage).to_contain_text("25 indices, with the weight in doubt:F00 100.00%")
    command = await outage.locator("code", has_text="streamcalc hold").text_content()
    assert shlex.split(command)[2:-4] == names
    await outage.get_by_role("button", name="and 19 more").click()
    await expect(outage.locator("[data-index]")).to_have_text([name.upper() for name in names])
