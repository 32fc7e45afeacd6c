"""A change to a shipped definition does not change the copy that an earlier release wrote."""

import subprocess
import sys
from datetime import date

import pytest

from streamcalc.core.state.redefinition import changed_keys
from streamcalc.formats.definitions.catalog import load_catalog
from streamcalc.formats.stored.versions import read_state
from tests.support.releases import unpacked
from tests.support.scenario import Run, Scenario, action, at, close, member, replay, trade
from tests.support.worked import write_calendar

NAMES = ("digital-india", "india-futures", "india-shariah")
START = date(2019, 8, 28)
THU, FRI, BOTH_SHUT, TUE = date(2019, 8, 29), date(2019, 8, 30), date(2019, 9, 2), date(2019, 9, 3)
MEMBERS = """symbol,exchange,currency,country,price,shares
A,XNSE,INR,IN,100,1000
B,XNSE,INR,IN,100,1000
L,XLON,USD,IN,10,100
"""


def market():
    """It meets each clause that the shipped definitions have gained since."""
    late = at(FRI, "04:00")
    yield action("share_change", "A", FRI, late, shares=1100)
    yield action("bonus", "B", FRI, late, new=1, held=4, taxable=1)
    yield action("spin_off", "L", TUE, late, new=1, held=1, child=member("K"), price=1, taxable=1)
    for n, day in enumerate((THU, FRI, TUE)):
        yield close(at(day, "15:30"), "A", day, 101 + n)
        yield close(at(day, "15:30"), "B", day, 100 if day == THU else 80)
        yield trade(at(day, "14:00"), "FMINU19", 1300 + 7 * n)
    yield close(at(BOTH_SHUT, "21:30"), "L", BOTH_SHUT, 11)
    yield trade(at(TUE, "15:00"), "L", 10)


def old_release(source, *commands):
    for command in commands:
        line = [sys.executable, "-P", "-m", "streamcalc", *map(str, command)]
        subprocess.run(line, cwd=source, env={"PYTHONPATH": str(source)}, check=True, capture_output=True)


@pytest.mark.long
def test_copies_of_release_0_2_give_its_levels_and_equal_its_stored_definitions(tmp_path):
    source, scenario = unpacked("d6317cb", "0.2.0", tmp_path / "old"), Scenario(tmp_path)
    old_release(source, *(("init", name, scenario.indices, "--start", START) for name in NAMES))
    for name in ("digital-india", "india-shariah"):
        (scenario.indices / f"{name}.csv").write_text(MEMBERS)
    write_calendar(scenario, "XEUR", f"early_closes = [{FRI}]\n")
    scenario.write(market())
    old_release(source, ("replay", scenario.data, "--closes-only", "--out", tmp_path / "then"))
    then, now = Run(tmp_path / "then"), replay(scenario.data, tmp_path / "now", closes_only=True)

    def levels(run):
        return [(r["index"], r["date"], r["level"]) for r in run.records if r["type"] == "close"]

    assert levels(now) == levels(then)
    assert {"INDIA-FUTURES", "DIGITAL-INDIA-NET", "INDIA-SHARIAH-INR"} <= {each[0] for each in levels(now)}
    assert now.table("adjustments.csv") == then.table("adjustments.csv")
    stored, read = read_state(then.state(FRI)).families, load_catalog(scenario.indices).families
    # Only the edition of the checks differs, as it does for every definition of that release.
    assert {key for name in NAMES for key in changed_keys(stored[name], read[name])} <= {"checks"}
