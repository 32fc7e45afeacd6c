"""A bad morning on each log, in a terminal and in Chromium."""

import asyncio
import shlex
from datetime import time
from decimal import Decimal

import pytest
from playwright.async_api import expect

from streamcalc.desk.server import Desk, serve
from streamcalc.desk.subscriptions import feed_from_log
from streamcalc.logs.subscribing import log_of
from tests.support.either_log import kafka_when_long
from tests.support.scenario import MON, TUE, action, at, closes, index, member, trade
from tests.support.waiting import background

pytestmark = pytest.mark.asyncio(loop_scope="module")


def cut(minute):
    return at(MON, f"10:{minute:02}")


@kafka_when_long
async def test_a_missed_split_is_seen_named_put_right_and_signed_off(run, scenario, page):
    """The level is KOEL * 5 + MYNA * 5, until KOEL splits and its shares double."""
    members = [member("KOEL", 100, 10), member("MYNA", 100, 10)]
    scenario.add(
        members=members, index=[index("PR")], schedule={"until": time(10, 30)}, checks={"silence_seconds": 0}
    )

    def until_the_split_is_used():
        run.worker(scenario.indices, "--partitions", 1)
        run.send("events", action("dividend", "MYNA", TUE, amount=2))
        run.send("ticks", trade(cut(0), "KOEL", 100), trade(cut(0), "MYNA", 100))
        run.heartbeat(cut(0))
        assert run.last("PR", cut(0))["status"] == "firm"
        shown = run.do("status")
        assert shown.startswith("All is well") and "dividend dividend-MYNA on MYNA: 2 INR a share" in shown

        run.send("ticks", trade(cut(1), "KOEL", 50), trade(cut(2), "KOEL", 51))
        run.heartbeat(cut(5))
        assert run.last("PR", cut(5))["status"] == "indicative"
        found = run.status(status=1)
        [doubt], [family] = found["attention"], found["families"]
        assert (doubt["cause"], doubt["subject"], doubt["since"]) == (
            "price_jump",
            "KOEL",
            "2024-01-08T04:31:00Z",
        )
        assert doubt["affected"] == [{"index": "PR", "family": "demo", "weight": round(Decimal(51) / 151, 6)}]
        assert family["state"] == "indicative" and "looks like a split of 2 for 1" in family["doubts"][0]

    def until_the_close(command):
        assert command.startswith("streamcalc action KOEL split")
        assert "is entered" in run.do(*shlex.split(command)[1:], typed="y\n")
        run.heartbeat(cut(6))
        level = run.last("PR", cut(6))
        assert (level["status"], level["level"]) == ("firm", 51 * 10 + 100 * 5)
        assert run.status()["families"][0]["state"] == "firm"
        assert "it has not closed yet" in run.do("status", "--date", MON, status=1)

        run.send("ticks", *closes(MON, KOEL=52, MYNA=100))
        run.heartbeat(at(MON, "16:00"))
        run.last("PR", at(MON, "16:00"))
        assert "ok:" in run.do("audit", "--date", MON)
        day = run.status("--date", MON)
        assert [(c["index"], c["status"], c["level"]) for c in day["closes"]] == [("PR", "firm", 1020)]
        [sent], [notice] = day["interventions"], day["notices"]
        assert sent["what"].startswith("split split-KOEL-2024-01-08 on KOEL") and sent["families"] == ["demo"]
        assert notice["reason"].startswith("KOEL jumped from 100 to 51")
        assert all(
            words in run.do("status", "--date", MON) for words in ("1020.00", sent["what"], notice["reason"])
        )

    await asyncio.to_thread(until_the_split_is_used)
    desk = Desk()
    async with (
        serve(desk, "127.0.0.1", 0) as url,
        background(feed_from_log(desk, log_of(run.place))),
    ):
        await page.goto(url)
        await expect(page.locator("#verdict")).to_have_text("▲ 1 thing needs attention")
        await expect(page.locator("#concerns")).to_contain_text("KOEL jumped from 100 to 51")
        await expect(page.locator("#concerns")).to_contain_text(
            "Since 8 Jan, 04:31 UTC1 index, with the weight in doubt:PR 33.77%"
        )
        await asyncio.to_thread(until_the_close, await page.locator("#concerns code").first.text_content())
        await expect(page.locator("#verdict")).to_contain_text("All is well")
        await page.get_by_role("tab", name="Members").click()
        # The split has halved Friday's close. The day's 20 points are 2 rupees on twice the shares.
        await expect(page.locator("#sections tr").nth(1)).to_have_text("KOEL50.98%52.0030m+4.00%+20.00")
        await page.get_by_role("tab", name="History").click()
        await expect(page.locator("#sections")).to_contain_text("2024-01-081020.00+2.00%● Firm")
