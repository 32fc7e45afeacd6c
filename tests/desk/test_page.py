"""The page in headless Chromium."""

import time

import pytest
from playwright.async_api import expect

from streamcalc.desk.server import Desk, serve
from streamcalc.publish.mqtt import MqttAddress, MqttPublisher
from tests.support.desk_servers import create_topics, monitor, publish
from tests.support.processes import free_port
from tests.support.records import DAY, NEXT_DAY, UNTIL, at, close, detail, directory, intraday, notice
from tests.support.waiting import background, until

pytestmark = pytest.mark.asyncio(loop_scope="module")  # the browser lives on one event loop


def column(page, name):
    return page.locator(f'#rows [data-column="{name}"]')


async def test_from_kafka_it_opens_on_the_day_so_far_and_follows_it(page, kafka, tmp_path):
    await create_topics(kafka, "levels", "directory", "detail")
    morning = int(time.time() - 3 * 3600) * 1000
    await publish(kafka, "directory", directory("A"), timestamp_ms=morning)
    await publish(
        kafka, "levels", intraday("A", 1, "990.00"), intraday("A", 2, "1020.00"), timestamp_ms=morning
    )
    await publish(kafka, "levels", intraday("A", 3, "5555.55"), abort=True)
    with monitor(tmp_path, "--kafka", kafka.servers, "--prefix", kafka.prefix) as url:
        await page.goto(url)
        await expect(page.get_by_role("alert")).to_have_text("✕ Feed stopped")
        await expect(column(page, "age")).to_have_text("3h")
        await expect(column(page, "status")).to_have_text("✕ Stale")

        await publish(kafka, "levels", intraday("A", 3, "1000.10"))
        await publish(kafka, "detail", detail("A"))
        await expect(page.get_by_role("alert")).to_have_text("● Live")
        for name, text in {"level": "1000.10", "change": "+0.10", "high": "1020.00", "low": "990.00"}.items():
            await expect(column(page, name)).to_have_text(text)
        await expect(page.locator("#panel")).to_contain_text("INFY1650.508.00%+1.20%+0.96")
        await expect(page.locator("#panel")).to_contain_text("1 not priced today")
        await expect(page.locator("#chart .trace")).to_have_count(1)
        await expect(column(page, "spark").locator(".trace")).to_have_count(1)


async def test_from_mqtt_alone_it_outlasts_the_broker(page, mosquitto, tmp_path):
    publisher = MqttPublisher(MqttAddress.from_url(mosquitto.url), "desk")
    publisher.offer("directory", ["A"], [directory("A")])
    publisher.offer("levels", ["A"], [intraday("A", 50, "1001.00")])
    async with background(publisher.run()):
        await until(lambda: publisher.connected)
        with monitor(tmp_path, env={"STREAMCALC_MQTT": mosquitto.url, "STREAMCALC_PREFIX": "desk"}) as url:
            await page.goto(url)
            await expect(column(page, "change")).to_have_text("+1.00")
            await expect(column(page, "high")).to_have_text("≥1001.00")
            mosquitto.stop()
            await expect(page.locator("#banner")).to_contain_text(f"{mosquitto.url} does not answer")
            mosquitto.start()
            await expect(page.locator("#banner")).not_to_contain_text("does not answer")
            publisher.offer("levels", ["A"], [intraday("A", 51, "1002.00")])
            await expect(column(page, "level")).to_have_text("1002.00")
            await expect(page.get_by_role("alert")).to_have_text("● Live")


async def test_it_says_when_kafka_is_not_there(page, tmp_path):
    address = f"127.0.0.1:{free_port()}"
    with monitor(tmp_path, "--kafka", address) as url:
        await page.goto(url)
        await expect(page.locator("#banner")).to_contain_text(f"Kafka {address} does not answer")


async def test_a_stopped_feed_is_told_from_a_closed_market(page, desk):
    headline = page.get_by_role("alert")
    await expect(headline).to_have_text("◌ Waiting")
    desk.take([directory("A", every=1), intraday("A", 1, "1000.00")])
    await expect(headline).to_have_text("✕ Feed stopped")
    await expect(page).to_have_title("✕ Feed stopped · streamcalc")
    desk.take([directory("B"), intraday("B", 1, "1000.00")])
    await expect(headline).to_have_text("✕ Feed partly stopped")

    desk.take(intraday(index, 2, "1001.00", UNTIL) for index in "AB")
    await expect(headline).to_have_text("◔ Close due")
    for index in "AB":
        desk.hear(close(index, 3, "1002.00"), time.time() - 3600)
    await expect(column(page, "age")).to_have_text(["60m", "60m"])
    await expect(headline).to_have_text("○ Closed")


async def test_it_reconnects_to_a_restarted_monitor(page):
    port, first, second = free_port(), Desk(), Desk()
    first.take([directory("OLD"), intraday("OLD", 1, "1.00")])
    second.take([directory("NEW"), intraday("NEW", 1, "2.00")])
    async with serve(first, "127.0.0.1", port) as url:
        await page.goto(url)
        await expect(column(page, "id")).to_have_text(["OLD"])
    await expect(page.get_by_role("alert")).to_have_text("✕ Monitor unreachable")
    async with serve(second, "127.0.0.1", port):
        await expect(column(page, "id")).to_have_text(["NEW"])
        await expect(page.get_by_role("alert")).to_have_text("● Live")
        await expect(page.locator("#panel h2")).to_have_text("NEW")


async def test_names_and_reasons_stay_text(page, desk):
    script = "<script>document.body.remove()</script><b id=made>&amp;"
    desk.take([directory(script, name=script, timezone=script), intraday(script, 1, "1.00")])
    desk.take([detail(script, script, script), notice(script, 2, script)])
    for place in (column(page, "id"), column(page, "name"), page.locator("#panel :is(h2, li p)").last):
        await expect(place).to_have_text(script)
    await expect(page.locator("#panel").get_by_role("cell", name=script, exact=True)).to_have_count(2)
    await expect(page.locator("#made, body script")).to_have_count(0)


async def test_the_panel_has_the_identifiers_and_marks_a_level_before_the_live_date(page, desk):
    labels = {"isin": "US0378331005", "ric": ".OWN", "ticker": "<b>OWN", "live_date": "2099-01-01"}
    desk.take([directory("OWN", **labels), intraday("OWN", 1, "1000.00", backtested=True)])
    await page.goto(f"{page.url}#index=OWN")
    await expect(page.locator("#sections")).to_contain_text(
        "ISINUS0378331005RIC.OWNTicker<b>OWNLive date2099-01-01"
    )
    await expect(page.locator("#summary")).to_contain_text("Back-tested")


async def test_futures_show_their_twap_and_roll_and_a_revision_is_a_notice(page, desk):
    roll = {"out_of": "FMINH24", "into": "FMINM24", "first_day": NEXT_DAY, "last_day": NEXT_DAY}
    window = [at(0, NEXT_DAY), at(7200, NEXT_DAY)]
    running = {
        "twap": {"FMINH24": "2401.500000"},
        "weights": {"FMINH24": "1.000000"},
        "implied_close": "100.120",
    }
    desk.take([directory("F", NEXT_DAY, method="futures", twap_window=window, roll=roll)])
    desk.take([intraday("F", 7, "100.100", date=NEXT_DAY, **running), close("F", 8, "99.000", revision=1)])
    for text in (
        f"The close of {DAY} is now 99.000 (revision 1)",
        "TWAP running",
        "09:15:00 \N{EN DASH} 11:15:00 Asia/Kolkata",
        "Implied close100.120",
        "FMINH241.0000002401.500000",
        f"Rolling, {NEXT_DAY}FMINH24 → FMINM24",
    ):
        await expect(page.locator("#panel")).to_contain_text(text)
    await expect(page.locator("#chart .window")).to_have_count(1)
    await expect(column(page, "level")).to_have_text("100.100")


async def test_ten_thousand_rows_by_keyboard(page, desk):
    ids = [f"I{n:04}" for n in range(10_000)]
    desk.take(directory(index) for index in ids)
    desk.take(intraday(index, 1, f"{n + 1}.00") for n, index in enumerate(ids))
    desk.take([notice("I0500", 2, "why")])
    chosen = page.locator("#panel h2")
    await expect(page.get_by_role("grid")).to_have_attribute("aria-rowcount", "10001")
    assert await column(page, "id").count() < 60

    await page.get_by_role("grid").press("End")
    await page.keyboard.press("ArrowUp")
    await expect(chosen).to_have_text("I9998")
    await expect(page.get_by_role("row", selected=True)).to_be_in_viewport()

    await page.get_by_role("button", name="Level").press("Enter")
    await expect(column(page, "level").first).to_have_text("10000.00")

    await page.keyboard.type("/i123")
    await expect(column(page, "id")).to_have_text([f"I123{n}" for n in range(9, -1, -1)])
    await page.keyboard.press("Enter")
    await expect(chosen).to_have_text("I1239")

    await page.keyboard.press("Escape")
    await page.get_by_role("button", name="Held 1").press("Enter")
    await expect(column(page, "id")).to_have_text(["I0500"])

    await page.reload()
    await expect(chosen).to_have_text("I1239")


async def test_the_theme_follows_the_system_until_one_is_chosen(page, desk):
    body, white = page.locator("body"), ("background-color", "rgb(255, 255, 255)")
    await expect(body).to_have_css(*white)
    await page.emulate_media(color_scheme="dark")
    await expect(body).not_to_have_css(*white)
    await page.get_by_role("button", name="Light theme").click()
    await page.reload()
    await expect(body).to_have_css(*white)


async def test_a_browser_gets_in_with_the_token_as_its_password(page):
    desk = Desk()
    desk.take([intraday("A", 1, "1.00")])
    async with serve(desk, "127.0.0.1", 0, "sesame") as url:
        await page.goto(url.replace("//", "//desk:sesame@"))
        await expect(column(page, "level")).to_have_text("1.00")
        await column(page, "id").click()
        await expect(page.locator("#panel h2")).to_have_text("A")


@pytest.mark.parametrize(
    ("status", "words"),
    [("indicative", "Indicative: XHKG is silent"), ("firm", "Firm, though XHKG is silent")],
)
async def test_a_doubt_is_shown_with_its_reason(page, desk, status, words):
    desk.take([directory("A"), intraday("A", 1, "1000.00", status=status, reason="XHKG is silent")])
    await expect(page.locator("#panel")).to_contain_text(words)


async def test_the_banner_warns_of_indicative_levels_with_their_count(page, desk):
    desk.take(intraday(index, 1, "1.00", status="indicative") for index in "AB")
    desk.take([intraday("C", 1, "1.00"), *map(directory, "ABC")])
    await expect(page.locator("#banner.warning")).to_have_text(
        "◐ Indicative 2 of 3 live indices are indicative."
    )


async def test_the_address_and_the_panel_agree_or_it_says_why_not(page):
    port, first, second = free_port(), Desk(), Desk()
    first.take(intraday(index, 1, level) for index, level in (("A", "1.00"), ("B", "2.00"), ("C", "3.00")))
    second.take([intraday("A", 1, "1.00")])
    title, panel = page.locator("#panel h2"), page.locator("#panel")
    async with serve(first, "127.0.0.1", port) as url:
        await page.goto(f"{url}#index=NONE")
        await expect(panel).to_contain_text("NONEThere is no such index on this board")
        await page.goto(f"{url}#index=B")  # pasted, so the page is not loaded again
        await expect(panel).to_contain_text("Coverage")
        await expect(page.get_by_role("row", selected=True)).to_contain_text("BUSD2.00")
    await expect(page.get_by_role("alert")).to_have_text("✕ Monitor unreachable")
    await column(page, "id").last.click()
    await expect(title).to_have_text("C")
    await expect(page.locator(".quote strong")).to_have_text("3.00")
    await expect(page.locator("#sections")).to_contain_text("The monitor cannot be reached")
    async with serve(second, "127.0.0.1", port):
        await expect(panel).to_contain_text("CThere is no such index on this board")
        second.take([intraday("C", 2, "4.00")])
        await expect(page.locator(".quote strong")).to_have_text("4.00")
    assert page.url.endswith("#index=C")


async def test_on_a_phone_a_tap_brings_the_panel_into_view(page, desk):
    await page.set_viewport_size({"width": 360, "height": 500})
    desk.take(intraday(f"I{n:02}", 1, "1.00") for n in range(30))
    await column(page, "id").nth(2).click()
    await expect(page.locator("#panel h2")).to_have_text("I02")
    await expect(page.locator("#chart")).to_be_in_viewport(ratio=1)
    await page.get_by_role("button", name="All indices").click()
    await expect(page.get_by_role("row", selected=True)).to_be_in_viewport(ratio=1)
