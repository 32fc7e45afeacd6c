"""A derived index's panel, in Chromium."""

import pytest
from playwright.async_api import expect

from streamcalc.core.instants import instant
from streamcalc.core.model.records import DayOpened, Levels
from streamcalc.publish.descriptions import details, directory
from streamcalc.publish.encode import encode_levels
from tests.support.deriving import add_derived, add_parent, overnight, twice
from tests.support.engines import fed
from tests.support.scenario import MON, START, at, trade

pytestmark = pytest.mark.asyncio(loop_scope="module")

HOSTILE = "<img id=made src=x>"


async def test_the_panel_has_the_formula_and_links_to_the_parents_that_are_ours(page, desk, scenario):
    indices = twice("C", "P", rate="ON", reset=0.25), twice("O", HOSTILE)
    add_derived(add_parent(scenario, "p"), "c", *indices, start={"prices": {f'"{HOSTILE}"': 50}})
    ticks = [
        trade(at(MON, "10:00"), symbol, price) for symbol, price in (("A", 110), ("B", 100), (HOSTILE, 51))
    ]
    engine = fed(scenario, overnight(at(START, "17:00"), START, 7.2), ticks)
    for output in engine.cut(instant(at(MON, "10:00"))):
        if isinstance(output, DayOpened):
            desk.take(directory(engine, output)[1])
        elif isinstance(output, Levels):
            desk.take([*encode_levels(output)[1], *details(engine, output)[1]])
    sections, title = page.locator("#sections"), page.locator("#summary h2")

    await page.goto(f"{page.url}#index=O")
    await expect(sections.locator("tr").nth(1)).to_have_text(f"{HOSTILE}50.051.0+2.00%")
    assert await sections.locator("button, #made").count() == 0

    await page.goto(page.url.replace("=O", "=C"))
    await expect(page.locator("#summary")).to_contain_text("c · leveraged · INR")
    await expect(sections.locator("code")).to_have_text("I_p * (1 + k*u + (1 - k)*r*t)")
    await expect(sections.locator("tr").nth(1)).to_have_text("P1000.001050.00+5.00%")
    await expect(sections.locator("dl").last).to_contain_text("r0.072")
    await expect(sections).not_to_contain_text("Stale members")
    await page.get_by_role("tab", name="Members").click()
    await expect(sections).to_have_text("A derived index has no members of its own.")
    await page.get_by_role("tab", name="Day").click()
    await sections.get_by_role("button", name="P").click()
    await expect(title).to_have_text("P")
