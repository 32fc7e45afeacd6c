"""A back-test's live/ goes on as though the back-test had never stopped. All data here is synthetic."""

import json
import random
import shutil
import tomllib
from datetime import date
from decimal import Decimal

import pytest

from streamcalc.core.errors import InputError
from tests.backtest.support import DAY, EFFECTIVE, END, SELECTION, WEIGHTING, Run, closes, security, weekdays
from tests.review.support import read_rows, streamcalc, write_rows
from tests.support.random_actions import RandomActions

START = date(2024, 3, 19)
DEFINITION = """# Our own rules.
name = "Own"
method = "{method}"
decimals = 8
{top}
[schedule]
calendar = "weekdays"
timezone = "Europe/Berlin"
open = 09:00:00
until = 17:30:00
every = 3600

[start]
date = {start}  # the base date
members = "own.csv"
fx = {{ USDEUR = 0.5 }}

[[index]]
id = "OWN"
return = "price"
currency = "USD"
level = 1000

[[index]]
id = "OWN-NET"
return = "net"
currency = "EUR"
level = 100  # smaller

[withholding]
DE = 0.25
{more}
[review]
rulebook = "custom"
months = [3]
selection_days = 5
weighting_days = 2
count = 7
"""
RULES = {
    "points": {"method": "divisor", "top": 'dividends = "points"', "more": "[rounding]\ndivisor = 3\n"},
    "waiting": {
        "method": "divisor",
        "top": "",
        "more": '[actions]\nshare_changes = "monthly"\nreplace = "always"\n[fx]\nfixing = "WM"\n',
    },
    "shares": {"method": "shares", "top": "", "more": "[rounding]\nshares = 6\n"},
}


class Eventful:
    """Actions of every kind on each day, announced the evening before, with a review among them."""

    def __init__(self, folder, rules, seed):
        self.folder, self.days, draw = folder, weekdays(START, END), random.Random(seed)
        market = RandomActions(draw, self.days, "own", "ABCDEFGHIJ")
        self.events = market.events
        for day in self.days[::3]:  # so that a rate must last through days that bring none
            head = {"ts": f"{day}T14:00:00Z", "pair": "USDEUR", "rate": round(draw.uniform(0.49, 0.51), 4)}
            self.events += [head | {"type": "fx"}, head | {"type": "fixing", "name": "WM", "date": str(day)}]
        spoilt = next(e for e in self.events if (e.get("symbol"), e.get("date")) == ("A", str(EFFECTIVE)))
        spoilt["price"] *= 2 if seed % 2 else 1
        prices = market.prices[START]
        rows = [security(s, draw.randrange(2000 if s == "A" else 100, 3000), prices[s]) for s in "ABCDEFGHIJ"]
        rows[1] |= {"currency": "EUR", "usd_rate": 0.5}
        rows[2] |= {"exchange": "XTKS"}
        for each in ("indices", "universes"):
            (folder / each).mkdir()
        write_rows(folder / f"universes/{START}.csv", rows)
        write_rows(folder / "indices/own.csv", rows[:7])
        (folder / "indices/own.toml").write_text(DEFINITION.format(start=START, **RULES[rules]))
        self.data = self.written("data", self.events)

    def written(self, name, events):
        (path := self.folder / f"{name}.jsonl").write_text("".join(json.dumps(e) + "\n" for e in events))
        return path

    def backtest(self, name, *options):
        family, out = self.folder / "indices/own.toml", self.folder / name
        streamcalc(
            "backtest", family, self.data, "--universes", self.folder / "universes", "--out", out, *options
        )
        return out

    def replayed(self, indices, *data):
        streamcalc("replay", *data, "--indices", indices, "--out", out := self.folder / "on", "--closes-only")
        return out


def records(out, after):
    found = (json.loads(line, parse_float=str) for line in (out / "levels.jsonl").read_text().splitlines())
    return [each | {"seq": 0} for each in found if each["type"] == "close" and each["date"] > str(after)]


@pytest.mark.parametrize(("rules", "seed"), [("points", 1), ("waiting", 2), ("shares", 3)])
def test_a_split_at_any_close_changes_no_later_close(tmp_path, rules, seed):
    market = Eventful(tmp_path, rules, seed)
    whole = market.backtest("whole", "--levels-only")
    assert len(records(whole, START)) == 2 * len(market.days[1:]), "it must not be held"
    for n, day in enumerate(market.days[1:-1]):
        live = market.backtest("part", "--to", day, "--levels-only") / "live"
        # On some days the whole of DATA is sent again, and on the others only what is new.
        later = [each for each in market.events if n % 3 == 0 or each["ts"] > f"{day}T23"]
        review = [whole / f"reviews/{SELECTION}/rebalance.jsonl"] if day < WEIGHTING else []
        out = market.replayed(live, market.written("later", later), *review)
        assert records(out, day) == records(whole, day), day
        assert "missed_review" not in (out / "levels.jsonl").read_text(), day
        adjusted = [row for row in read_rows(whole / "adjustments.csv") if row["date"] > str(day)]
        assert read_rows(out / "adjustments.csv") == adjusted, day


@pytest.fixture(scope="module")
def tested(tmp_path_factory):
    market = Eventful(tmp_path_factory.mktemp("tested"), "waiting", 2)
    market.out = market.backtest("out", "--to", WEIGHTING)
    return market


@pytest.fixture
def copied(tested, tmp_path):
    return shutil.copytree(tested.out / "live", tmp_path / "live")


def test_the_definition_is_the_users_own_from_the_last_close(tested):
    live, rows = tested.out / "live", read_rows(tested.out / "closes.csv")
    kinds = "history.csv", "members.csv", "state.json.zst", "toml"
    assert sorted(path.name for path in live.iterdir()) == [f"own.{kind}" for kind in kinds]
    text = (live / "own.toml").read_text()
    assert all(comment in text for comment in ("# Our own rules.", "# the base date", "# smaller"))
    family = tomllib.loads(text, parse_float=Decimal)
    assert family["start"]["date"] == WEIGHTING and family["review"]["count"] == 7
    assert [index["level"] for index in family["index"]] == [Decimal(row["level"]) for row in rows[-2:]]
    columns = "date", "index", "level", "status", "currency"
    history = [{column: row[column] for column in columns} | {"backtested": "true"} for row in rows]
    bases = [{"base": "" if n > 1 else row["previous_close"]} for n, row in enumerate(rows)]
    assert read_rows(live / family["start"]["history"]) == [
        a | b for a, b in zip(history, bases, strict=True)
    ]
    assert "ok: 1 family, 2 indices" in streamcalc("check", live)[0]


def test_nothing_after_the_last_day_is_carried(tested, tmp_path):
    known = Eventful(tmp_path, "waiting", 2)
    known.data = tested.written("known", [e for e in known.events if e["ts"] < f"{WEIGHTING}T23"])
    beat = tested.written("beat", [{"type": "heartbeat", "ts": f"{END}T16:00:00Z"}])
    lives = known.backtest("out") / "live", tested.out / "live"
    without, beside = (records(known.replayed(live, beat), WEIGHTING) for live in lives)
    assert without == beside and len(without) == 10


def test_weights_that_are_not_known_yet_are_not_carried(tested, caplog):
    live = tested.backtest("early", "--to", SELECTION, "--levels-only") / "live"
    assert f"live/ has no rebalance for {EFFECTIVE}" in caplog.text
    out = tested.replayed(live, tested.data)
    assert "rebalance" not in (out / "adjustments.csv").read_text()
    assert {each["status"] for each in records(out, EFFECTIVE)} == {"indicative"}
    assert "missed_review" in (out / "levels.jsonl").read_text()


@pytest.mark.parametrize(
    ("file", "old", "new", "told"),
    [
        ("own.toml", "decimals = 8", "decimals = 7", "decimals changed since it was saved"),
        ("own.toml", f"date = {WEIGHTING}", f"date = {END}", "start changed since it was saved"),
        ("own.members.csv", "\nA,", "\nZ,", "the members file changed"),
        ("own.toml", "own.state.json.zst", "own.members.csv", "is damaged, or is no streamcalc state"),
        ("own.toml", "own.history.csv", "gone.csv", "start.history: .*gone.csv"),
        ("own.history.csv", ",OWN,", ",OTHER,", "row 2, column index: must be one of this family's"),
        ("own.history.csv", "2024-03-20", "2024-03-21", "OWN has a close of 2024-03-21 already"),
        ("own.history.csv", "2024-03-20", "2024-04-20", "must be a day up to the start"),
        ("own.history.csv", f"{WEIGHTING},OWN,", f"{WEIGHTING},OWN,1", "but OWN starts from"),
    ],
)
def test_files_that_no_longer_agree_are_refused(copied, file, old, new, told):
    (copied / file).write_text((copied / file).read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=told):
        streamcalc("check", copied)


def test_a_launched_definition_is_not_back_tested_from_its_members_file(tested, copied):
    with pytest.raises(InputError, match="use the definition that it came from"):
        streamcalc(
            "backtest",
            copied / "own.toml",
            tested.data,
            "--universes",
            tested.folder / "universes",
            "--out",
            copied / "o",
        )


def test_a_live_folder_that_holds_anything_else_is_left_alone(tested, copied, caplog):
    (copied / "another.toml").write_text("# precious")
    tested.backtest(copied.parent, "--to", START + DAY, "--levels-only")
    assert (copied / "another.toml").exists() and str(WEIGHTING) in (copied / "own.toml").read_text()
    assert "holds more than a back-test wrote" in caplog.text


@pytest.mark.parametrize("method", ["divisor", "shares"])
def test_a_back_tests_own_state_and_members_go_together(tmp_path, method):
    rows = [security("A", 4000, 20), security("B", 3000, 10), security("C", 1000, 10)]
    events = [*closes("A", 20), *closes("B", 10), *closes("C", 10), *closes("B", 11, END + DAY, END + DAY)]
    more = '[actions]\nreplace = "always"'
    run = Run(tmp_path, {START: rows}, events, start=EFFECTIVE, method=method, count=2, more=more)
    files = [f'{key} = "{run.out}/start-{key}.csv", ' for key in ("members", "reserves")]
    named = "".join(each for each in files if (run.out / "start-reserves.csv").exists() or "members" in each)
    run.family.write_text(run.family.read_text().replace("start = { ", "start = { " + named))
    state, out = run.out / f"state/{END}.json.zst", tmp_path / "on"
    streamcalc("replay", tmp_path / "data", "--indices", run.family.parent, "--state", state, "--out", out)
    [row] = read_rows(out / "closes.csv")
    assert Decimal(row["level"]) == round(Decimal(1000 * 113_000) / 110_000, 6)
