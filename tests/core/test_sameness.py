"""However the same events are delivered, and wherever a run is stopped and restored, the bytes are equal."""

import json
from collections import Counter
from datetime import date, datetime
from itertools import groupby
from random import Random

import numpy as np
import pytest

from streamcalc.core.engine import Engine
from streamcalc.core.instants import NEVER, instant
from streamcalc.core.model.records import Levels, Notice
from streamcalc.formats.definitions.calendar_library import exchange_calendar
from streamcalc.formats.definitions.catalog import load_catalog
from streamcalc.formats.events.decode import Decoder
from streamcalc.formats.stored.versions import STATE
from streamcalc.publish.encode import encode_levels, encode_notice
from tests.support.markets import eventful
from tests.support.scenario import Scenario

SEEDS = [*range(5), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(5, 12))]


class Case:
    def __init__(self, folder, seed):
        self.draw, self.scenario = Random(seed), Scenario(folder)
        self.events = eventful(self.draw, self.scenario)
        self.whole = self.scenario.run(self.events)


@pytest.fixture(params=SEEDS)
def case(request, tmp_path):
    return Case(tmp_path, request.param)


def in_batches(case, sizes, *, restoring=False, preparing=False):
    """Drives the engine by hand. `sizes` gives the length of each batch."""
    engine, outputs, done = Engine(load_catalog(case.scenario.indices)), [], 0
    lines = (case.scenario.data / "events.jsonl").read_bytes().splitlines()
    times = [instant(event["ts"]) for event in case.events]
    while done < len(lines):
        part = lines[done : done + sizes()]
        engine.apply(Decoder(engine.symbols, "line").decode(part, np.arange(len(part)) + done + 1))
        done += len(part)
        passed = times[done] - 1 if done < len(times) else times[-1]
        while (due := engine.next_cut) <= passed:
            outputs += engine.cut(due)
            if preparing and case.draw.random() < 0.7:
                engine.prepare()
            if restoring:
                engine = Engine.restored(
                    STATE.decode(STATE.encode(engine.snapshot()), "memory"), exchange_calendar
                )
    outputs += engine.cut(times[-1])
    engine.wind_down()
    while engine.next_cut < NEVER:
        outputs += engine.cut(engine.next_cut)
    return [line for output in outputs for line in encoded(output)]


def encoded(output):
    if isinstance(output, Levels):
        return encode_levels(output)[1]
    return [encode_notice(output)] if isinstance(output, Notice) else []


def test_the_markets_are_eventful(tmp_path):
    records = [record for seed in SEEDS[:3] for record in Case(tmp_path / str(seed), seed).whole.records]
    seen = Counter((record["type"], record["status"]) for record in records)
    assert len(seen) == 6
    assert seen["close", "firm"] + seen["close", "indicative"] > 200


def test_batch_size_changes_nothing(case):
    for sizes in (lambda: 1, lambda: case.draw.randint(1, 40), lambda: 10**6):
        assert in_batches(case, sizes) == case.whole.lines


def test_a_snapshot_at_every_cut_changes_nothing(case):
    assert in_batches(case, lambda: case.draw.randint(1, 80), restoring=True) == case.whole.lines


def test_working_out_the_next_day_early_changes_nothing(case):
    assert in_batches(case, lambda: case.draw.randint(1, 40), preparing=True) == case.whole.lines


def test_passing_over_quiet_cuts_changes_no_close_notice_or_state(case):
    for path in case.scenario.indices.glob("*.toml"):
        path.write_text(
            path.read_text().replace("until = 10:02:00, every = 60", "until = 15:45:00, every = 900")
        )
    whole, closes = case.scenario.run(), case.scenario.run(closes_only=True)
    assert closes.lines == [line for line in whole.lines if b'"intraday"' not in line]
    assert len(whole.lines) > 5 * len(closes.lines)
    for path in (whole.out / "state").iterdir():
        assert path.read_bytes() == (closes.out / "state" / path.name).read_bytes()


def test_frames_change_nothing(case):
    lines = []
    by_shape = sorted(
        case.events, key=lambda event: event["type"] if event["type"] in ("quote", "fx") else ""
    )
    for (kind, _), rows in groupby(by_shape, lambda event: (event["type"], tuple(event))):
        rows = list(rows)
        framed = {key: [row[key] for row in rows] for key in rows[0]} | {"type": kind}
        lines += [framed] if kind in ("trade", "quote", "fx") else rows
    assert len(lines) < 0.8 * len(case.events)
    assert case.scenario.run(lines).lines == case.whole.lines


def test_the_order_in_and_across_files_changes_nothing(case):
    """Events of one instant stay together, since their order does count."""
    instants = [list(rows) for _, rows in groupby(case.events, lambda event: event["ts"])]
    case.draw.shuffle(instants)
    for n, name in enumerate(("events.jsonl", "a.jsonl", "z.jsonl")):
        case.scenario.write(instants[n::3], file=name)
    assert case.scenario.run().lines == case.whole.lines


def test_a_run_split_at_any_close_equals_the_whole(case):
    states = sorted((case.whole.out / "state").iterdir())
    assert len(states) >= 5
    for state in states:
        saved_at, day = STATE.read(state).now, date.fromisoformat(state.name[:10])
        rest = case.scenario.run(state=state)
        after = [
            n for n in case.whole.lines if instant(datetime.fromisoformat(json.loads(n)["ts"])) > saved_at
        ]
        assert rest.lines == after, day
        for path in rest.out.glob("days/*/*.csv"):
            assert path.read_text() == (case.whole.out / path.relative_to(rest.out)).read_text()
