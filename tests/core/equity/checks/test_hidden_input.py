"""Cuts that are made while an open transaction hides input."""

import json

import numpy as np
import pytest

from streamcalc.core.engine import Engine
from streamcalc.core.model.records import Levels
from streamcalc.formats.definitions.calendar_library import exchange_calendar
from streamcalc.formats.definitions.catalog import load_catalog
from streamcalc.formats.events.decode import Decoder
from streamcalc.formats.stored.versions import STATE
from streamcalc.publish.encode import encode_levels
from tests.support.live import line
from tests.support.scenario import MON, TUE, at, closes, fx, index, trade
from tests.support.worked import PAIR


def started(scenario, *events):
    engine, lines = Engine(load_catalog(scenario.indices)), [line(event).encode() for event in events]
    engine.apply(Decoder(engine.symbols, "line").decode(lines, np.arange(len(lines)) + 1))
    return engine


def cut(engine, time, *hidden):
    levels = [each for each in engine.cut(int(time.timestamp()) * 10**9, hidden) if isinstance(each, Levels)]
    return [json.loads(record) for each in levels for record in encode_levels(each)[1]]


@pytest.mark.parametrize("symbol", ["A", "FH24"])
def test_equity_and_futures_levels_are_in_doubt_only_while_input_is_hidden(scenario, symbol):
    scenario.add(members=PAIR[:1], index=[index("PR")]) if symbol == "A" else scenario.add_futures()
    engine = started(scenario, trade(at(MON, "10:00"), symbol, 101))
    records = cut(engine, at(MON, "10:00")) + cut(engine, at(MON, "10:01"), "p.ticks[2]")
    records += cut(engine, at(MON, "10:02"))[:1]
    assert [record["status"] for record in records] == ["firm", "indicative", "firm"]
    assert records[1]["reason"] == "an open transaction hides input on p.ticks[2]"


def test_rates_that_were_snapped_meanwhile_leave_that_days_close_in_doubt_through_a_restart(scenario):
    both = [index("USD", currency="USD"), index("PR")]
    scenario.add(members=PAIR, index=both, start={"fx": {"USDINR": 80}}, fx={"snap": "09:00 UTC"})
    days = [[fx(at(day, "14:00"), "USDINR", 80), *closes(day, A=100, B=50)] for day in (MON, TUE)]
    engine = started(scenario, *days[0], *days[1])
    cut(engine, at(MON, "14:29"))
    cut(engine, at(MON, "14:31"), "p.fx[0]")
    engine = Engine.restored(STATE.decode(STATE.encode(engine.snapshot()), "memory"), exchange_calendar)
    usd, inr, *tuesday = (record for record in cut(engine, at(TUE, "23:00")) if record["type"] == "close")
    assert usd["status"] == "indicative" and "at the FX snap" in usd["reason"] and "p.fx[0]" in usd["reason"]
    assert [record["status"] for record in (inr, *tuesday)] == ["firm"] * 3
