"""A definition that `init` wrote under an earlier release means what it meant then."""

import os
import subprocess
import sys
from decimal import Decimal

import msgspec
import pytest

from streamcalc.core.model.reviews.timetables import ReviewTimetable
from streamcalc.review.rulebook import Rulebook
from tests.review.support import SELECTION_DAYS, SYNTHETIC, Review, ladder, stock, streamcalc, write_rows
from tests.support.releases import unpacked


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    return unpacked("d6317cb", "0.2.0", tmp_path_factory.mktemp("release") / "old")


def copy_of(old, name):
    return old / f"streamcalc/rulebooks/{name}.toml"


@pytest.mark.parametrize("name", SELECTION_DAYS)
def test_its_timetable_equals_one_that_was_stored_without_the_newer_keys(old, name):
    timetable = Rulebook.read(str(copy_of(old, name))).timetable
    stored = {
        k: v for k, v in msgspec.to_builtins(timetable).items() if k not in ("announce_on", "check_months")
    }
    assert msgspec.convert(stored, ReviewTimetable) == timetable


def test_it_has_none_of_the_newer_clauses(old, tmp_path):
    quality, infrastructure = copy_of(old, "india-quality"), copy_of(old, "india-infrastructure")
    assert Rulebook.read(str(quality)).family.withholding == {"IN": Decimal("0.2")}
    for family, days in ((quality, "05-31 05-31 - 06-21"), (infrastructure, "08-16 09-06 - 09-13")):
        listed = streamcalc("schedule", family, "--year", 2024)[0].replace("2024-", "")
        assert listed.split()[4:] == days.split()
    rows = ladder("india-quality", [1000] * 40, members=[1])
    rows[0]["foreign_room"] = "0.01"
    rows.append(stock("india-quality", "ADR", company="S001", exchange="XNYS"))
    done = Review(quality, write_rows(tmp_path / "universe.csv", rows), "2016-05-31", tmp_path / "out")
    done.assert_screened("S001", "foreign_room")


@pytest.mark.long
@pytest.mark.parametrize(("name", "day"), SELECTION_DAYS.items())
def test_that_release_gives_the_same_schedule_and_review(old, tmp_path, name, day):
    def then(*args):
        command, env = (
            [sys.executable, "-m", "streamcalc", *map(str, args)],
            os.environ | {"PYTHONPATH": str(old)},
        )
        return subprocess.run(command, env=env, cwd=old, capture_output=True, text=True, check=True).stdout

    family, universe = copy_of(old, name), SYNTHETIC / name / "universe.csv"
    assert streamcalc("schedule", family, "--year", 2024)[0] == then("schedule", family, "--year", 2024)
    then("review", family, "--universe", universe, "--date", day, "--out", tmp_path / "then")
    now = Review(family, universe, day, tmp_path / "now").out
    for file in ("proforma.csv", "decisions.csv"):
        assert (now / file).read_bytes() == (tmp_path / "then" / file).read_bytes()
