"""The shipped definitions say what their rulebooks say, and work as `init` writes them."""

from datetime import date, time
from decimal import Decimal

import pytest

from streamcalc.core.futures.rolls import RollSchedule
from streamcalc.core.instants import ONE_DAY
from streamcalc.core.model.definitions import ActionRules, CloseFx, Rounding
from streamcalc.demo.samples import sample_files, shipped, shipped_family
from streamcalc.formats.definitions.calendar_file import load_calendar
from tests.support.processes import cli
from tests.support.scenario import action, at, closes, event, member

EVERY_CURRENCY = [(returns, currency) for currency in ("USD", "INR", "AED") for returns in ("price", "gross")]
RULEBOOKS = {
    "digital-india": {
        "calculation": ("divisor", "divisor", "mid", 2),
        "hours": ("Europe/Berlin", time(1), time(22, 40), time(22, 40)),
        "indices": [("price", "USD"), ("net", "USD")],
        "fx": CloseFx(fixing="WM4PM"),
        "rounding": Rounding(price=4, free_float=2, divisor=6, fx=12, cap_factor=16),
        "actions": ActionRules(
            spin_off="add_then_remove",
            spin_off_days=2,
            late_dividends="pass_over",
            share_change_threshold=Decimal("0.1"),
            share_changes="monthly",
            replace="below_minimum",
            minimum_members=20,
            replacement_weight="deleted",
            share_change_at_threshold="small",
            share_change_notice_days=3,
            taxes_stock_dividends=True,
        ),
    },
    "india-futures": {
        "calculation": ("futures", "divisor", "trade", 3),
        "hours": ("Asia/Hong_Kong", time(16), time(18, 30), time(18, 30)),
        "indices": [("excess", "USD")],
    },
    "india-infrastructure": {
        "calculation": ("divisor", "divisor", "trade", 2),
        "hours": ("America/New_York", time(9, 30), time(16), time(16)),
        "indices": [("price", "USD"), ("gross", "USD")],
        "actions": ActionRules(spin_off="parent_only", acquirer_joins=False, share_changes="never"),
    },
    "india-quality": {
        "actions": ActionRules(acquirer_joins=False),
        "calculation": ("shares", "divisor", "trade", 2),
        "hours": ("Europe/Berlin", time(9), time(22, 50), time(22, 50)),
        "indices": [("price", "AUD"), ("net", "AUD"), ("gross", "AUD")],
        "fx": CloseFx(fixing="WM4PM"),
        "rounding": Rounding(shares=6),
    },
    "india-shariah": {
        "calculation": ("divisor", "points", "trade", 2),
        "hours": ("Asia/Kolkata", time(9, 15), time(15, 40), time(18)),
        "indices": EVERY_CURRENCY,
        "fx": CloseFx(snap="09:00 UTC"),
        "actions": ActionRules(
            spin_off="add_then_remove",
            spin_off_days=1,
            spin_off_price="zero",
            replace="always",
            acquirer_joins=False,
            deferred_deletions=("shariah_review",),
        ),
    },
}


def trading_days(family, **how):
    return family.schedule.days({name: load_calendar(name) for name in family.schedule.calendar_names}, **how)


@pytest.mark.parametrize("name", shipped())
def test_a_definition_follows_its_rulebook(name):
    family = shipped_family(name)
    hours = family.schedule
    assert {
        "calculation": (family.method, family.dividends, family.price, family.decimals),
        "hours": (hours.timezone, hours.open, hours.until, hours.close or hours.until),
        "indices": [(index.returns, index.currency) for index in family.index],
        "fx": family.fx,
        "rounding": family.rounding,
        "actions": family.actions,
    } == {"fx": CloseFx(), "rounding": Rounding(), "actions": ActionRules()} | RULEBOOKS[name]
    assert hours.every == 15


@pytest.mark.parametrize(
    ("name", "day", "level"),
    [
        ("digital-india", date(2015, 12, 31), 1000),
        ("india-futures", date(2018, 9, 20), 100),
        ("india-quality", date(2008, 6, 20), 1000),
    ],
)
def test_the_base(name, day, level):
    family = shipped_family(name)
    assert (family.start.date, {index.level for index in family.index}) == (day, {level})


@pytest.mark.parametrize(
    ("day", "calculated"),
    [
        (date(2024, 1, 15), "digital-india india-futures india-quality india-shariah"),
        (date(2024, 1, 20), "india-shariah"),
        (date(2024, 1, 26), "digital-india india-futures india-infrastructure india-quality"),
        (date(2024, 3, 29), "india-quality"),
        (date(2024, 12, 24), "digital-india india-infrastructure india-quality india-shariah"),
    ],
    ids=["US shut", "an Indian Saturday", "India shut", "Good Friday", "Eurex shut"],
)
def test_calculation_days(day, calculated):
    assert [name for name in shipped() if day in trading_days(shipped_family(name))] == calculated.split()


def test_the_futures_roll_three_days_before_each_third_friday():
    family = shipped_family("india-futures")
    rolls = RollSchedule(family.futures, trading_days(family, counting=True)).rolls_in(2024)
    assert [(roll.out_of, roll.into, roll.days) for roll in rolls] == [
        ("FMINH24", "FMINM24", (date(2024, 3, 12),)),
        ("FMINM24", "FMINU24", (date(2024, 6, 18),)),
        ("FMINU24", "FMINZ24", (date(2024, 9, 17),)),
        ("FMINZ24", "FMINH25", (date(2024, 12, 17),)),
    ]
    assert family.futures.twap == (time(16), time(18))


@pytest.mark.parametrize("name", shipped())
def test_a_working_copy_opens_at_its_base_level(scenario, name):
    for file, content in sample_files(name).items():
        (scenario.indices / file).write_bytes(content)
    family = shipped_family(name)
    day = trading_days(family).shift(family.start.date, 1)
    opening = event("heartbeat", at(day, str(family.schedule.open), family.schedule.timezone))
    run = scenario.run(opening, levels_only=True)
    assert [set(run.levels(index.id)) for index in family.index] == [{index.level} for index in family.index]


def test_check_passes_what_init_wrote_and_reports_every_problem_at_once(tmp_path):
    for name in ("india-quality", "india-futures"):
        cli("init", name, tmp_path)
    assert "ok: 2 families" in cli("check", tmp_path).stdout
    for name, old, new in (
        ("india-quality", "Europe/Berlin", "CEST"),
        ("india-futures", "roll_days = 1", "roll_days = 0"),
    ):
        path = tmp_path / f"{name}.toml"
        path.write_text(path.read_text().replace(old, new))
    problems = cli("check", tmp_path, status=2).stderr
    assert "india-quality.toml: schedule.timezone" in problems
    assert "india-futures.toml: futures.roll_days" in problems


@pytest.mark.parametrize("name", ["digital-india", "india-quality"])
@pytest.mark.parametrize(("ex_date", "level"), [(date(2020, 3, 31), "1000.00"), (date(2020, 4, 1), "978.26")])
def test_india_withholds_from_april_2020(scenario, name, ex_date, level):
    """A member at 100 pays 10 and closes at 90. After 20% tax, the net index has 1000 * 90 / 92."""
    rates = {str(since): rate for since, rate in shipped_family(name).withholding["IN"].items()}
    scenario.add(members=[member("A", 100, 10)], withholding={"IN": rates}, start={"date": ex_date - ONE_DAY})
    dividend = action("dividend", "A", ex_date, at(ex_date, "08:00"), amount=10)
    assert scenario.run(dividend, closes(ex_date, A=90)).close("NTR", ex_date) == Decimal(level)
