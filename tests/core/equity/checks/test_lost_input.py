"""Feeds that say when they were listened to. NSE's session ends at 15:30."""

from datetime import time, timedelta

import pytest

from streamcalc.core.engine import Engine
from streamcalc.core.instants import instant
from streamcalc.formats.definitions.calendar_library import exchange_calendar
from streamcalc.formats.stored.versions import STATE
from streamcalc.publish.encode import encode_levels
from tests.support.engines import fed
from tests.support.scenario import MON, TUE, at, closes, event, index, operator, quote, through, trade
from tests.support.worked import PAIR, TRIO, verdicts

# Cuts at 15:24 to 15:30, and the close at 16:00.
LATE = {"open": time(15, 24), "until": time(15, 30)}
QUIET = {"silence_seconds": 0}
SECOND = timedelta(seconds=1)


def mon(clock):
    return at(MON, clock)


def report(since, to, name="kite", ts=None, **more):
    return event("heartbeat", ts or to - 2 * SECOND, feed={"name": name, "from": since, "to": to, **more})


def listening(first, last, symbols="AB", name="kite", field="symbols", **more):
    """A report each second. The symbols are named in the first."""
    since, count = mon(first), (mon(last) - mon(first)) // SECOND
    named = report(since, since, name, **{field: list(symbols)}, **more)
    return [named, *(report(since, since + n * SECOND, name, **more) for n in range(1, count + 1))]


def traded(clock, symbols="AB"):
    return [trade(mon(clock), each, {"A": 100, "B": 50, "C": 20}[each]) for each in symbols]


@pytest.fixture
def late(scenario):
    return scenario.add(members=PAIR, schedule=LATE, checks=QUIET, index=[index("PR")])


def judged(scenario, *events):
    return verdicts(scenario.run(traded("15:23"), *events, through(MON)), day=MON)


def test_a_feed_that_dies_before_the_close_leaves_it_indicative_though_its_last_ticks_were_not_reported(late):
    back = report(at(TUE, "08:00"), at(TUE, "08:00"), symbols=["A", "B"])
    run = late.run(listening("15:22", "15:25:30"), traded("15:23"), traded("15:25:30.8"), back)
    assert verdicts(run, day=MON) == "FFiiiiii"
    [close] = run.of("PR", "close")
    assert (close["coverage"], close["reason"]) == (
        0,
        "prices from XNSE may be lost: the feed kite has not been heard since 2024-01-08 15:25:30",
    )


@pytest.mark.parametrize(
    ("mending", "expected"),
    [
        (traded("15:27:10"), "FFiiFFFF"),
        (listening("15:27:10", "15:31"), "FFiiFFFF"),
        (listening("15:27:10", "15:31", "A"), "FFiiiiii"),
        (listening("15:27:10", "15:31", field="quoted"), "FFiiiiii"),
        (listening("15:28:01", "15:31"), "FFiiiFFF"),
        (closes(MON, A=100, B=50), "FFiiiiFF"),
        (
            [operator("override", mon("15:28:30"), symbol=s, price=p) for s, p in (("A", 100), ("B", 50))],
            "FFiiiFFF",
        ),
    ],
    ids=["ticks", "snapshot", "half a snapshot", "only quotes", "named after the cut", "closes", "overrides"],
)
def test_what_makes_members_count_again(late, mending, expected):
    assert judged(late, listening("15:22", "15:25:30"), mending) == expected


def test_a_report_that_is_only_late_leaves_no_trace(late):
    since = mon("15:22")
    later = [report(since, mon("15:26:30") + n * SECOND) for n in range(240)]
    assert judged(late, listening("15:22", "15:25:30"), later) == "FFiFFFFF"


def test_five_seconds_are_waited_for_unless_the_feed_says_that_it_stopped(late):
    reports, last = listening("15:22", "15:25:57"), (mon("15:22"), mon("15:25:57"))
    assert judged(late, reports) == "FFFiiiii"
    assert judged(late, reports, report(*last, ended="stopped")) == "FFiiiiii"
    assert judged(late, reports, report(*last, ended="complete")) == "FFFFFFFF"


def test_a_start_in_mid_session_and_a_gap_after_it_are_no_alarm(late):
    assert judged(late, listening("15:26:30", "15:30:10"), listening("15:50", "15:50:05", "")) == "FFFFFFFF"


def test_a_late_feed_loses_the_end_of_the_session_after_it(late):
    assert judged(late, listening("15:22", "15:30:40", lag=90_000)) == "FFFFFFFi"
    assert judged(late, listening("15:22", "15:31:40", lag=90_000)) == "FFFFFFFF"


def test_ticks_from_a_fast_clock_do_not_pass_for_ones_after_the_gap(late):
    assert judged(late, listening("15:22", "15:25:30", lag=-20_000), traded("15:25:50")) == "FFiiiiii"


def test_a_feed_that_keeps_its_messages_has_lost_nothing_once_it_is_back(late):
    def kept(first, seconds):
        return [
            report(None, mon(first) + n * SECOND, symbols=["A", "B"][: 2 * (first < "15:23")])
            for n in range(seconds)
        ]

    assert judged(late, kept("15:22", 200), kept("15:27:30", 200)) == "FFiiFFFF"


def test_only_the_members_of_the_lost_feed_stop_counting(scenario):
    scenario.add(members=TRIO, schedule=LATE, checks=QUIET, index=[index("PR")])
    lost, other = listening("15:22", "15:25:30", "AB"), listening("15:22", "15:31", "BC", "other")
    [close] = scenario.run(traded("15:23", "ABC"), lost, other).of("PR", "close")
    assert (close["status"], close["coverage"]) == ("firm", 0.75) and "the feed kite" in close["reason"]


def test_a_second_feed_covers_nothing_once_it_has_ended_and_a_twin_covers_while_it_runs(late):
    lost, since = listening("15:22", "15:25:30"), mon("15:22")
    ended = report(since, since, "other", symbols=["A", "B"], ended="complete")
    assert judged(late, lost, ended) == "FFiiiiii"
    assert judged(late, lost, listening("15:21", "15:31")) == "FFFFFFFF"


def test_a_family_on_mid_prices_goes_by_quotes(scenario):
    scenario.add(members=PAIR[:1], schedule=LATE, checks=QUIET, price="mid")
    before = quote(mon("15:23"), "A", 99, 101), listening("15:22", "15:25:30", field="quoted")
    assert judged(scenario, before, listening("15:27:10", "15:31")) == "FFiiiiii"
    assert judged(scenario, before, listening("15:27:10", "15:31", field="quoted")) == "FFiiFFFF"


def test_a_line_that_flaps_all_evening_does_not_hide_the_gap_in_the_session(late):
    flaps = [report(when := mon("15:31") + 3 * n * SECOND, when + SECOND) for n in range(300)]
    assert judged(late, listening("15:22", "15:25:30"), flaps) == "FFiiiiii"


def test_a_saved_state_keeps_the_gaps_and_the_reports_that_wait(late):
    engine = fed(late, traded("15:23"), listening("15:22", "15:25:30"), listening("15:27:10", "15:31", "A"))
    engine.cut(instant(mon("15:26")))
    twin = Engine.restored(STATE.decode(STATE.encode(engine.snapshot()), "state"), exchange_calendar)
    ours, theirs = (
        [encode_levels(cut) for cut in each.cut(instant(mon("15:30")))] for each in (engine, twin)
    )
    assert ours == theirs and b'"coverage":0.5' in ours[-1][1][0]


def test_a_bad_report_is_a_reject_and_another_producers_field_is_ignored(late):
    others = [event("heartbeat", mon("15:23"), feed=each) for each in ("kite", {"name": "kite"})]
    run = late.run(
        traded("15:23"), others, report(mon("15:24"), mon("15:23")), report(None, mon("15:23"), lag="x")
    )
    assert [reject["reason"].partition(":")[0] for reject in run.rejects] == ["feed.from", "feed.lag"]


class TestTwap:
    """The family cuts at 10:00, 10:01 and 10:02, which are its window too, and closes at 16:00."""

    def run(self, scenario, *reports):
        trades = [trade(mon(clock), "FH24", 101) for clock in ("10:00", "10:00:50", "10:01:50")]
        return scenario.add_futures().run(trades, *reports)

    def heard(self, first, last, name="kite"):
        return listening(first, last, ["FH24"], name)

    def test_no_later_trade_mends_it(self, scenario):
        run = self.run(scenario, self.heard("09:59", "10:01:10"), self.heard("10:01:12", "10:03"))
        assert verdicts(run, "ER") == "FFii"
        assert run.of("ER", "close")[0]["reason"] == (
            "the TWAP of FH24 may lack trades: "
            "the feed kite was not heard from 2024-01-08 10:01:10 to 10:01:12"
        )

    def test_a_window_that_began_before_anything_listened(self, scenario):
        run = self.run(scenario, self.heard("10:00:40", "10:03"))
        assert verdicts(run, "ER")[1:] == "iii" and "before 2024-01-08 10:00:40" in run.records[-1]["reason"]

    def test_gaps_outside_it_or_covered_by_another_feed(self, scenario):
        around = self.heard("09:50", "09:55"), self.heard("09:59", "10:02:10")
        assert verdicts(self.run(scenario, around), "ER") == "FFFF"
        relay = self.heard("09:59", "10:01:10"), self.heard("10:00:30", "10:03", "other")
        assert verdicts(self.run(scenario, relay), "ER") == "FFFF"

    def test_a_contract_before_the_window_counts_again_at_its_next_trade(self, scenario):
        scenario.add_futures()
        definition = scenario.indices / "demo.toml"
        definition.write_text(definition.read_text().replace("open = 10:00:00", "open = 09:57:00"))
        trades = [trade(mon(clock), "FH24", 101) for clock in ("09:56", "09:58:30", "10:01")]
        run = scenario.run(trades, self.heard("09:55", "09:57:30"), listening("09:58:10", "10:03", ""))
        assert (
            verdicts(run, "ER") == "FiFFFFF" and "the price of FH24 may be lost" in run.records[1]["reason"]
        )
