"""A state's bytes depend on the state alone: not on the process, nor on what was written before it."""

import json
from base64 import b64decode
from datetime import date, timedelta
from pathlib import Path
from random import Random

import cramjam
import msgspec
import numpy as np
import pytest
from msgspec import Struct

from streamcalc.core.errors import InputError
from streamcalc.core.model.calendars import Calendar
from streamcalc.core.model.field_rules import Lasting
from streamcalc.formats.stored import parts as parts_module
from streamcalc.formats.stored.arrays import restored_array, stored_array
from streamcalc.formats.stored.parts import Parts
from streamcalc.formats.stored.versions import STATE
from tests.support.markets import DAYS, eventful
from tests.support.processes import cli
from tests.support.scenario import Scenario, action, closes, index, member, operator, rebalance, through

SAMPLE = Path(__file__).parent / "v4/state.json.zst"


def plain(stored):
    return json.loads(bytes(cramjam.zstd.decompress(stored)))


def states(out):
    return {path.name: path.read_bytes() for path in sorted((out / "state").iterdir())}


def test_replays_under_other_hash_seeds_write_the_same_states(tmp_path):
    scenario = Scenario(tmp_path)
    events = eventful(Random(3), scenario)
    days = [date(2024, month, 1) for month in range(3, 12)]
    schedule = {"calendar": "XNYS", "open_days": days[:4], "closed_days": days[4:]}
    for name in "pqrst":
        scenario.add(name, [member("Z", 10, 1)], schedule=schedule, index=[index(name.upper())])
    holds = [operator("hold", events[0]["ts"], family=name) for name in "pqrst"]
    scenario.write(holds, events)
    for seed in "12":
        cli("replay", scenario.data, "--out", tmp_path / seed, env={"PYTHONHASHSEED": seed})
    assert states(tmp_path / "1") == states(tmp_path / "2") and len(states(tmp_path / "1")) >= len(DAYS) - 1


class Holder(Struct):
    before: int
    table: Lasting[dict[str, object]]
    text: Lasting[str] = ""


def written(parts, table, text=""):
    return parts.document(Holder(1, table, text))


@pytest.mark.parametrize("seed", range(4))
def test_what_changes_is_written_as_if_for_the_first_time(seed):
    draw, parts, table, text = Random(seed), Parts(), {}, ["1"] * 500
    for day in range(120):
        for _ in range(draw.choice((0, 1, 30))):
            table[f"é {draw.randrange(2000)}"] = draw.choice([Calendar(str(day), frozenset()), *[day] * 30])
        for key in draw.sample(list(table), min(len(table), draw.choice((0, 1, 5)))):
            del table[key]
        for key in draw.choice(([], list(table)[:3], list(table)[-1:])):
            del table[key]
        text[draw.randrange(500)] = draw.choice("12")
        stored = written(parts, table, "".join(text))
        assert stored == written(Parts(), table, "".join(text))
        assert bytes(cramjam.zstd.decompress(stored)) == msgspec.json.encode(Holder(1, table, "".join(text)))


def test_only_what_has_changed_is_compressed_again(monkeypatch):
    parts, table, texts = Parts(), {f"action {n}": n for n in range(20_000)}, []
    written(parts, table)
    compressed = parts_module._compressed
    monkeypatch.setattr(parts_module, "_compressed", lambda text: texts.append(text) or compressed(text))
    del table["action 0"]
    written(parts, table | {"action 9000": -1, "action new": 1})
    assert 3 <= len(texts) <= 5 and sum(map(len, texts)) < len(msgspec.json.encode(table)) / 20


def test_each_day_of_a_large_family_opens_alone_and_goes_on_as_the_unbroken_run(tmp_path):
    symbols, scenario = [f"S{n}" for n in range(220)], Scenario(tmp_path)
    members = [member(symbol, 100, 1000 + n) for n, symbol in enumerate(symbols)]
    scenario.add(members=members, reserves=[member(f"R{n}", 10, 10) for n in range(220)])
    events = [rebalance(DAYS[2], members[5:])]
    for n, day in enumerate(DAYS[:5]):
        events += [action("dividend", s, day, amount=1, id=f"{s}-{n}") for s in symbols[n : n + 80]]
        events += closes(day, **{symbol: 99 - n + place / 100 for place, symbol in enumerate(symbols)})
    whole = scenario.run(sorted(events, key=lambda each: each["ts"]), through(DAYS[4] + timedelta(1)))
    for day in DAYS[1:4]:
        alone = tmp_path / "copy"
        alone.write_bytes(whole.state(day).read_bytes())
        rest = scenario.run(state=alone).records
        assert rest == whole.records[-len(rest) :] and rest[0]["date"] > str(day)


def test_the_numbers_of_an_earlier_state_are_kept_as_columns():
    was = plain(SAMPLE.read_bytes())["content"]["prices"]["last"]
    now = plain(STATE.encode(STATE.read(SAMPLE)))["content"]["prices"]["last"]
    assert now["symbol"] == was["symbol"] and len(was["symbol"]) > 2
    for name, code in {"ts": "q", "kind": "B", "low": "d", "high": "d"}.items():
        assert memoryview(b64decode(now[name])).cast(code).tolist() == was[name]


@pytest.mark.parametrize("column", ["", [1], ["x"], [2**70], None])
def test_a_damaged_column_of_an_earlier_state_is_refused(column):
    stored = plain(SAMPLE.read_bytes())
    stored["content"]["prices"]["last"]["ts"] = column
    with pytest.raises(InputError, match="a file: is damaged"):
        STATE.decode(json.dumps(stored).encode(), "a file")


@pytest.mark.parametrize("array", [None, [], ["<f8", "AAAA"], ["<f8", "!"], ["O", ""], ["<f4", ""], [1, 2]])
def test_a_damaged_array_is_refused(array):
    stored = plain(STATE.encode(STATE.read(SAMPLE)))
    next(each for each in stored["content"]["sessions"] if "sheet" in each)["sheet"]["price"] = array
    with pytest.raises(InputError, match="a file: is damaged"):
        STATE.decode(json.dumps(stored).encode(), "a file")


@pytest.mark.parametrize("last", [0, 65_535, 65_536, 2**31 - 1])
def test_rows_come_back_however_many_there_are(last):
    rows = restored_array(None, json.loads(msgspec.json.encode(stored_array(np.array([7, last], np.int32)))))
    assert rows.tolist() == [7, last] and rows.dtype == np.int32


def test_a_changed_byte_is_refused():
    stored = STATE.encode(STATE.read(SAMPLE))
    for n in range(0, len(stored) - 12, 7):
        with pytest.raises(InputError, match="a file: is damaged"):
            STATE.decode(stored[:n] + bytes([stored[n] ^ 1]) + stored[n + 1 :], "a file")


def test_a_state_that_ends_after_any_of_its_frames_is_refused():
    stored = STATE.encode(STATE.read(SAMPLE))
    ends = [n for n in range(1, len(stored)) if stored.startswith(b"\x28\xb5\x2f\xfd", n)]
    assert len(ends) > 1
    for end in ends:
        with pytest.raises(InputError, match="a file: is damaged"):
            STATE.decode(stored[:end], "a file")


def test_the_baskets_of_an_earlier_state_keep_their_prices():
    pairs = zip(plain(SAMPLE.read_bytes())["content"]["sessions"], STATE.read(SAMPLE).groups, strict=True)
    found = [
        (was, old, group.basket(new))
        for was, group in pairs
        if was["type"] == "equities"
        for name, family in was["families"].items()
        for old, new in zip(family["baskets"], group.families[name].baskets, strict=True)
    ]
    assert len(found) > 2
    for was, old, basket in found:
        assert json.loads(msgspec.json.encode(list(basket.carried))) == [
            was["marks"][n] for n in old["marks"]
        ]
        assert list(map(str, basket.closes)) == [was["closes"][n] for n in old["closes"]]
