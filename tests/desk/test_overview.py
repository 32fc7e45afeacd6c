"""What the desk makes of records, without a browser."""

import json
import math
from datetime import datetime

import msgspec
import pytest

from streamcalc.desk.chart_line import MAX_POINTS, ChartLine
from streamcalc.desk.index_view import MAX_NOTICES
from streamcalc.desk.overview import Desk
from tests.support.records import CLOSES, NEXT_DAY, UNTIL, at, close, directory, intraday, notice

NOW = 1_800_000_000


def row(*payloads, heard=NOW):
    desk = Desk()
    for payload in payloads:
        desk.hear(payload, heard)
    return desk.watches["A"].row()


def has(actual, **expected):
    assert {name: actual.get(name) for name in expected} == expected


def epoch(seconds):
    return datetime.fromisoformat(at(seconds)).timestamp()


def test_prices_keep_their_published_digits():
    long = "1000.12345678901234567890"
    shown = row(
        directory("A"), intraday("A", 1, "999.50"), intraday("A", 2, long), intraday("A", 3, "1000.10")
    )
    has(shown, level="1000.10", high=long, low="999.50", change="+0.10", percent=0.01, partial=False)


def test_high_and_low_are_only_bounds_when_the_morning_was_missed():
    has(row(directory("A"), intraday("A", 900, "1001.00")), partial=True)


@pytest.mark.parametrize("place", range(4))
def test_a_new_day_is_the_same_wherever_its_directory_record_falls(place):
    records = [intraday("A", 1, "5.00"), close("A", 2, "1010.00"), intraday("A", 3, "1011.00", 0, NEXT_DAY)]
    records.insert(place, directory("A", NEXT_DAY, "1010.00"))
    has(row(directory("A"), *records), state="firm", change="+1.00", low="1011.00")


def test_without_a_directory_the_change_is_from_the_last_close():
    has(row(intraday("A", 1, "1011.00")), change=None)
    has(row(close("A", 1, "1010.00"), intraday("A", 2, "1011.00", 0, NEXT_DAY)), change="+1.00")


def test_a_revision_of_an_earlier_close_leaves_the_live_level():
    today = directory("A", NEXT_DAY), intraday("A", 5, "1011.00", 0, NEXT_DAY)
    assert row(*today, close("A", 6, "900.00", revision=1)) == row(*today)


def test_a_revision_of_the_latest_close_replaces_it():
    has(row(close("A", 1, "1010.00"), close("A", 2, "1009.00", revision=1)), level="1009.00", noted=True)


def test_a_hold_lasts_until_a_later_level_in_whichever_order_they_come():
    before, hold, after = intraday("A", 1, "1.00"), notice("A", 2, "why"), intraday("A", 3, "2.00")
    for order in [(before, hold), (hold, before), (hold,)]:
        has(row(*order), state="held", due=None)
    for order in [(hold, after), (after, hold)]:
        has(row(*order), state="firm", noted=True)
    has(row(before, notice("A", 2, "why", "disrupted")), state="firm", noted=True)


@pytest.mark.parametrize("every", [1, 2, 15, 60])
def test_silence_is_overdue_after_one_missed_cut_and_by_the_second(every):
    told = row(directory("A", every=every), intraday("A", 1, "1.00"))
    inferred = row(intraday("A", 1, "1.00"), intraday("A", 2, "1.00", every))
    assert NOW + every < told["due"] == inferred["due"] <= NOW + 2 * every


@pytest.mark.parametrize(
    ("last", "state", "pause"),
    [
        (intraday("A", 9, "1.00", UNTIL), "closing", CLOSES - UNTIL),
        (close("A", 9, "1.00"), "closed", 86400 - CLOSES),
    ],
)
def test_silence_is_normal_from_the_last_cut_to_the_next_open(last, state, pause):
    has(row(directory("A", every=10), last), state=state, due=NOW + pause + 15)


def test_a_close_published_late_does_not_put_off_the_next_open():
    has(row(directory("A", every=10), close("A", 9, "1.00"), heard=epoch(80000)), due=epoch(86400) + 15)


def test_a_repeated_record_does_not_look_fresh():
    desk = Desk()
    desk.hear(intraday("A", 1, "1.00"), None)
    desk.hear(intraday("A", 1, "1.00"), NOW)
    has(desk.watches["A"].row(), heard=epoch(0))


def test_what_is_no_record_is_skipped():
    desk = Desk()
    odd = [intraday("A", 1, level) for level in ('"NaN"', '"sNaN"', "1e999999", "null")]
    desk.take([b"", b"\xff", b"[]", b'{"type": "later", "index": "A"}', *odd, intraday("B", 1, "1.00")])
    assert list(desk.watches) == ["B"]


def test_a_browser_gets_only_what_changed_unless_the_monitor_restarted():
    def ids(reply):
        return [row["id"] for row in json.loads(msgspec.json.encode(reply))["rows"]]

    desk = Desk()
    desk.take([intraday("A", 1, "1.00"), intraday("B", 1, "1.00")])
    first = desk.changes("", 0)
    desk.take([intraday("B", 2, "2.00")])
    assert ids(desk.changes(first["run"], first["version"])) == ["B"]
    assert ids(desk.changes("an earlier run", 1000)) == ["A", "B"]


def test_a_long_day_is_bounded_and_keeps_its_shape():
    levels = [100 + math.sin(n / 300) for n in range(5000)]
    levels[7], levels[3001] = 150, 50
    trace = ChartLine()
    for n, level in enumerate(levels):
        trace.add(15 * n, level)
    assert trace.points(10**6).shape[1] <= MAX_POINTS
    for at_most in (48, MAX_POINTS):
        times, kept = trace.points(at_most).tolist()
        assert kept == [levels[int(time) // 15] for time in times]
        assert (times[0], times[-1], max(kept), min(kept)) == (0, 15 * 4999, 150, 50)
        assert times == sorted(times)
        assert at_most / 2 <= len(times) <= at_most


def test_only_the_newest_notices_are_kept():
    desk = Desk()
    desk.take(notice("A", seq, "why") for seq in range(1, 101))
    assert [n.seq for n in desk.watches["A"].panel()["notices"]] == list(range(100, 100 - MAX_NOTICES, -1))
