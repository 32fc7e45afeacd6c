"""The list of what is due, in Chromium."""

import shlex

import pytest
from playwright.async_api import expect

from streamcalc.desk.situation.remedies import Remedies
from tests.desk.test_due import LAX, MEMBERS, REVIEW, Watched
from tests.support.scenario import MON, TUE, WED, action, at, index, operator

pytestmark = pytest.mark.asyncio(loop_scope="module")

HOSTILE = "<img id=made src=x>" + "W" * 60


def show(desk, run, ts):
    run.at(ts)
    run.feed.start_again()
    desk.remedies = Remedies("kafka:9092")
    desk.take(record.payload for record in (*run.feed.due(), run.feed.pulse()))


@pytest.mark.parametrize("width", [1920, 360])
async def test_what_comes_is_listed_and_what_needs_a_person_has_its_command(page, desk, scenario, width):
    await page.set_viewport_size({"width": width, "height": 900})
    scenario.add(members=MEMBERS, review=REVIEW, checks=LAX)
    scenario.add("held", MEMBERS, index=[index("HELD")], checks=LAX)
    holds = [
        operator("hold", at(TUE, "12:00"), family="held"),
        operator("resume", at(TUE, "17:00"), family="held"),
    ]
    run, items = (
        Watched(scenario, action("dividend", "A", WED, amount=2, id=HOSTILE), holds),
        page.locator("#due li"),
    )

    show(desk, run, at(TUE, "11:00"))
    await expect(page.locator("#verdict")).to_contain_text("All is well")
    await expect(items).to_have_text(
        [
            "2024-01-09 16:00 Asia/Kolkataweighting day of the review of 2024-01-11 (demo)",
            f"2024-01-10 10:00 Asia/Kolkatadividend {HOSTILE} on A: 2 INR a share (demo, held)",
            "2024-01-10 16:00 Asia/Kolkataannouncement day of the review of 2024-01-11 (demo)",
            "2024-01-11 16:00 Asia/Kolkataeffective day of the review of 2024-01-11 (demo)",
        ]
    )

    show(desk, run, at(TUE, "18:00"))
    await expect(page.locator("#verdict")).to_have_text("▲ 2 things need attention")
    await expect(items.first).to_contain_text("▲ the close of 2024-01-09 is missing (held)")
    review = page.locator("#concerns li", has_text="has no rebalance yet")
    await expect(review).to_contain_text("Deadline 2024-01-11 16:00 Asia/Kolkata")
    words = shlex.split(await review.locator("code").first.text_content())
    assert words[:3] == ["streamcalc", "review", "demo"] and words[words.index("--date") + 1] == str(MON)
    assert await page.locator("#made").count() == 0
    overflow = "[...document.querySelectorAll('html, #due-list')].map(e => e.scrollWidth - e.clientWidth)"
    assert await page.evaluate(overflow) == [0, 0]

    await page.locator("#due summary").click()
    await expect(items.first).to_be_hidden()
    await expect(page.locator("#due summary")).to_have_text(
        "4 things are due First: 2024-01-09 16:00 Asia/Kolkata"
    )
