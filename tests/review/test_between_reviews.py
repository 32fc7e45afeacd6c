"""Announcements, and india-infrastructure's quarterly check of its members."""

import json
from datetime import date

import pytest

from streamcalc.core.errors import InputError
from streamcalc.core.instants import instant
from streamcalc.demo.samples import shipped_family
from streamcalc.publish.status.feed import StatusFeed
from tests.backtest.support import action, closes
from tests.live_review.support import play, review
from tests.review.support import definition, ladder, read_rows, streamcalc, write_rows
from tests.support.either_log import kafka_when_long
from tests.support.engines import fed
from tests.support.scenario import at, member, rebalance, through

BOOK = "india-infrastructure"
START, RENAMED, CHECK, END = date(2024, 6, 25), date(2024, 6, 27), date(2024, 6, 28), date(2024, 7, 2)
FOUND = [
    ("S002", "advt_6m 2099999 is below 2100000"),
    ("S002", "restricted is true"),
    ("S003", "fii_room 0.049 is below 0.05"),
    ("S004", "traded_share 0.89 is below 0.9"),
]


def with_reviews_of(scenario, rulebook, start):
    keys = (
        "rulebook",
        "months",
        "announce_on",
        "check_months",
        "quarter_end_days",
        "selection_weeks",
        "weighting_days",
    )
    table = {key: value for key, value in shipped_family(rulebook).review.items() if key in keys}
    return scenario.add(members=[member("A", 100, 10)], start={"date": start}, review=table)


@pytest.mark.parametrize(
    ("rulebook", "filed", "announced", "effective"),
    [
        ("digital-india", date(2024, 3, 6), date(2024, 3, 8), date(2024, 3, 15)),  # the second Friday
        ("india-quality", date(2024, 5, 29), date(2024, 5, 31), date(2024, 6, 21)),  # the selection day
    ],
)
def test_clients_first_see_the_changes_on_the_announcement_day(
    scenario, rulebook, filed, announced, effective
):
    event = rebalance(effective, [member("A", 100, 20)], ts=at(filed, "20:00"))
    run = with_reviews_of(scenario, rulebook, filed).run(event, through(announced), closes_only=True)
    assert [path.parent.name for path in run.out.glob("days/*/demo.proforma.csv")] == [str(announced)]


def test_announce_days_wins_over_the_shipped_day(tmp_path):
    family = definition("india-quality", tmp_path / "own.toml", announce_days=5)
    assert "2024-05-31  2024-06-13" in streamcalc("schedule", family, "--year", 2024)[0]  # the 17th was shut


def universe():
    """S001 is a member on every limit, and small. S006 fails, and is no member."""
    rows = ladder(BOOK, [10, 500, 500, 500, 500, 500], members=range(1, 6))
    rows[0] |= {"advt_6m": 2_100_000, "fii_room": "0.05", "traded_share": "0.9"}
    rows[1] |= {"advt_6m": 2_099_999, "restricted": True}
    rows[2] |= {"fii_room": "0.049"}
    rows[3] |= {"traded_share": "0.89"}
    rows[5] |= {"restricted": True}
    return rows


def findings(out):
    assert [path.name for path in out.iterdir()] == ["findings.csv"]
    return [(row["symbol"], row["finding"]) for row in read_rows(out / "findings.csv")]


def check(folder, rows, *more, family=BOOK, day=CHECK):
    options = "--universe", write_rows(folder / "universe.csv", rows), "--date", day, "--out", folder / "out"
    return streamcalc("review", family, "--check-members", *options, *more)


def test_the_check_finds_members_that_lack_liquidity_or_have_limits(tmp_path):
    shown, warned = check(tmp_path, universe())
    assert ("checked 5 members on 2024-06-28; findings for 3" in shown, warned) == (True, "")
    assert findings(tmp_path / "out") == FOUND
    assert "the next is 2024-06-28" in check(tmp_path, universe(), day=RENAMED)[1]


def test_a_check_that_cannot_be_made_is_refused(tmp_path):
    with pytest.raises(InputError, match="names no member"):
        check(tmp_path, ladder(BOOK, [500]))
    with pytest.raises(InputError, match="india-shariah has no check of members"):
        check(tmp_path, universe(), family="india-shariah")
    with pytest.raises(InputError, match="takes no --send"):
        check(tmp_path, universe(), "--send")


def test_the_desk_is_told_of_the_day(scenario):
    engine = fed(with_reviews_of(scenario, BOOK, RENAMED))
    status = StatusFeed(engine, "event")
    for output in engine.cut(instant(at(CHECK, "10:00"))):
        status.note(output)
    assert any(b"day to check the members" in brief.payload for brief in status.due())


@kafka_when_long
def test_a_back_test_and_a_live_check_find_the_same_and_change_nothing(live, tmp_path, caplog):
    """The index, not the universe, says who the members are. S005 has no row, and S003 has become NEW."""
    for folder in ("indices", "universes", "data"):
        (tmp_path / folder).mkdir()
    family = definition(BOOK, tmp_path / "indices/own.toml", date=START, until="16:00:00\nevery = 3600")
    write_rows(tmp_path / f"indices/{BOOK}.csv", universe()[:5])
    rows = [row | {"member": ""} for row in universe() if row["symbol"] != "S005"]
    file = write_rows(tmp_path / f"universes/{START}.csv", rows)
    events = [action("S003", RENAMED, "rename", START, new_symbol="NEW"), *closes("NEW", 83, RENAMED, END)]
    events += closes("S003", 83, START, date(2024, 6, 26))
    events += [each for n in (1, 2, 4, 5) for each in closes(f"S00{n}", 83, START, END)]
    expected = [("NEW", FOUND[2][1]), *FOUND[:2], FOUND[3], ("S005", "it is not in the universe")]

    (tmp_path / "data/events.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events))
    streamcalc("backtest", family, tmp_path / "data", "--universes", file.parent, "--out", tmp_path / "test")
    assert [message for message in caplog.messages if "check of members" in message] == [
        f"check of members of {CHECK}: {symbol}: {finding}; it stays unless DATA deletes it"
        for symbol, finding in expected
    ]
    assert len(read_rows(tmp_path / "test/live/own.members.csv")) == 5
    assert "missed_review" not in (tmp_path / "test/levels.jsonl").read_text()

    live.worker(family.parent, "--partitions", 1)
    play(live, tmp_path, events, END)
    review(live, "own", file, CHECK, tmp_path / "out", "--check-members")
    assert findings(tmp_path / "out") == expected
