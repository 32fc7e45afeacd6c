"""A run without a broker, on a clock that the test moves."""

import json
import random
from collections import Counter
from contextlib import contextmanager
from datetime import time

import pytest

from streamcalc.core.errors import InputError, StreamcalcError
from streamcalc.feeds.events import Quote, Trade
from streamcalc.formats.files.read_options import AS_WRITTEN
from streamcalc.standalone.calculator import Calculator, begin
from streamcalc.standalone.folder import RunFolder
from tests.support.scenario import MON, TUE, Scenario, at, index, member, replay


def ms(clock, day=MON):
    return int(at(day, clock).timestamp() * 1000)


class Run:
    def __init__(self, tmp_path):
        members = [member("A", 100, 10), member("B", 100, 10)]
        self.scenario = Scenario(tmp_path).add(
            members=members, index=[index("PR")], schedule={"until": time(10, 30)}
        )
        self.out, self.left_out = tmp_path / "run", Counter()
        self.levels = self.out / "expected/levels.jsonl"

    @contextmanager
    def started(self, now=None):
        """Leaving the block is a kill: nothing is saved."""
        with RunFolder(self.out) as folder:
            if not folder.has_begun:
                begin(folder, self.scenario.indices, None, AS_WRITTEN, now or ms("09:00"))
            calculator = Calculator(folder, self.scenario.indices, AS_WRITTEN, self.left_out)
            calculator.checkpoint(now or ms("09:00"))
            yield calculator

    def last(self):
        record = [r for r in map(json.loads, self.levels.read_text().splitlines()) if "level" in r][-1]
        return record["level"], record["status"]

    def replayed(self):
        replay(self.out, self.out.with_name("replayed"))
        assert (self.out.with_name("replayed") / "rejects.jsonl").read_text() == ""
        return (self.out.with_name("replayed") / "levels.jsonl").read_bytes()


@pytest.fixture
def run(tmp_path):
    return Run(tmp_path)


def give(calculator, *ticks, then):
    calculator.add(list(ticks), [], {})
    calculator.advance(then)


@pytest.mark.parametrize("seed", range(3))
def test_late_early_and_wild_ticks_with_kills_replay_to_the_same_bytes(run, seed):
    chance = random.Random(seed)
    instants = [ms("09:58", day) + 7000 * n for day in (MON, TUE) for n in range(300)] + [ms("16:01", TUE)]
    while instants:
        with run.started(instants[0]) as calculator:
            for now in instants[: (count := chance.randrange(1, 120))]:
                ts = now + chance.choice((0, 0, -900, -20_000, -400_000, -86_400_000, 90_000))
                price = chance.choice((*range(95, 106), 200))
                ticks = Trade(ts, chance.choice("ABC"), float(price)), Quote(ts, "A", 1.0, 2.0)
                give(calculator, *ticks, then=now - 500)
                if chance.random() < 0.03:
                    calculator.checkpoint(now)
        del instants[:count]
    assert run.levels.read_bytes() == run.replayed()
    assert run.levels.read_text().count('"type":"close"') == 2
    assert sorted(path.name for path in (run.out / "events").iterdir()) == [f"{MON}.jsonl", f"{TUE}.jsonl"]


def test_a_late_tick_counts_from_the_next_cut_unless_a_newer_one_has_come(run):
    with run.started() as calculator:
        give(calculator, Trade(ms("09:59:58"), "A", 101.0), then=ms("10:00"))
        give(
            calculator,
            Trade(ms("09:59:57"), "A", 99.0),
            Trade(ms("09:59:59"), "B", 102.0),
            then=ms("10:00:59"),
        )
        assert run.last() == (1005, "indicative")
        calculator.advance(ms("10:01"))
    assert (run.last(), run.left_out["late"]) == ((1015, "firm"), 1)


def test_a_feed_that_runs_late_and_yesterdays_prices_never_give_a_firm_level(run):
    with run.started() as calculator:
        calculator.advance(ms("10:20"))
        give(calculator, *(Trade(ms("10:05"), symbol, 110.0) for symbol in "AB"), then=ms("10:21"))
        assert run.last() == (1000, "indicative")
        give(calculator, Trade(ms("10:21:30"), "A", 102.0), then=ms("10:22"))  # so B is only a quiet stock
        assert run.last() == (1060, "firm")
        calculator.advance(ms("10:00", TUE))
        ticks = Trade(ms("10:29"), "B", 111.0), Trade(ms("10:00:30", TUE), "A", 102.0)
        give(calculator, *ticks, then=ms("10:01", TUE))
    assert (run.last(), run.left_out["late"]) == ((1060, "indicative"), 2)


def test_lines_that_a_kill_cut_short_are_made_whole_and_offsets_are_kept(run):
    with run.started() as calculator:
        calculator.add([Trade(ms("09:59"), "A", 101.0)], [], {"vendor[0]": 7})
        calculator.advance(ms("10:03"))
    whole = run.levels.read_bytes()
    run.levels.write_bytes(whole[:-200])
    with (run.out / f"events/{MON}.jsonl").open("ab") as file:
        file.write(b'{"type":"trade","ts":17')
    with run.started() as calculator:
        assert (run.levels.read_bytes(), calculator.offsets) == (whole, {"vendor[0]": 7})
    assert run.replayed().startswith(whole)


def test_a_folder_that_cannot_be_trusted_is_refused(run):
    with run.started() as calculator:
        give(calculator, Trade(ms("09:59"), "A", 101.0), then=ms("10:00"))
        with pytest.raises(InputError, match="another run"), run.started():
            pass
    run.levels.write_text(run.levels.read_text().replace("1005", "1006"))
    with pytest.raises(StreamcalcError, match="does not hold what"), run.started():
        pass
    members = run.scenario.indices / "demo-members.csv"
    members.write_text(members.read_text().replace("B,", "C,"))
    with pytest.raises(InputError, match=r"demo-members\.csv: is not as it was"), run.started():
        pass


def test_an_old_start_and_a_folder_in_other_use_are_refused(run):
    with pytest.raises(InputError, match="--state"), run.started(ms("10:00") + 30 * 86_400_000):
        pass
    (run.out / "mine.csv").write_text("")
    with pytest.raises(InputError, match=r"holds mine\.csv"), run.started():
        pass
