"""A real fortnight, run as a provider would: files in an inbox, `review --send` and `sign-off`.

The closes and dividends are NSE's, put back into the layouts of its files. The run is on the event clock, so
a file with one heartbeat stands in for the passing of time.
"""

import csv
import gzip
import json
import shlex
from datetime import date
from decimal import Decimal
from itertools import pairwise

import pytest

from tests.support.either_log import kafka_when_long
from tests.support.processes import cli, real_data, wait_for

LAUNCHED, SELECTION, EFFECTIVE = date(2023, 6, 16), date(2023, 6, 26), date(2023, 6, 28)
DAYS = [date(2023, 6, day) for day in (19, 20, 21, 22, 23, 26, 27, 28, 30)]
EVE = {day: eve for eve, day in pairwise([LAUNCHED, *DAYS])}
PURPOSES = {"dividend": "Dividend", "special_dividend": "Special Dividend"}
ADDED = """
[[index]]
id = "EQUAL-TR"
return = "gross"
currency = "INR"
level = 1000

[checks]
official_closes = true
actions_file_days = 1
"""


class Market:
    """The back-tests, and each day's files."""

    def __init__(self, folder):
        years, equal = real_data("nifty50-years"), real_data("nifty50-equal")
        self.universe = equal / f"universes/{SELECTION}.csv"
        with gzip.open(years / "closes.jsonl.gz") as lines:
            self._closes = [json.loads(line) for line in lines if b'"date":"2023-0' in line]
        self._actions = [json.loads(line) for line in (years / "actions.jsonl").read_text().splitlines()]
        rules = (equal / "equal.toml").read_text().replace("date = 2021-09-29", "date = 2023-03-29")
        rules = rules.replace("close = 18:00:00", "close = 18:00:00\nevery = 1500")
        (family := folder / "equal.toml").write_text(rules + ADDED)

        def backtest(last):
            """It is told of no action that goes ex later, so that those can come only by the inbox."""
            (data := folder / f"data-{last}").mkdir()
            known = [a for a in self._actions if "2023" < a["ex_date"] <= str(last)]
            (data / "events.jsonl").write_text("".join(f"{json.dumps(e)}\n" for e in known + self._closes))
            out = folder / f"to-{last}"
            cli("backtest", family, data, "--universes", equal / "universes", "--to", last, "--out", out)
            return out

        self.indices = backtest(LAUNCHED) / "live"
        with (backtest(DAYS[-1]) / "closes.csv").open() as file:
            rows = [row for row in csv.DictReader(file) if row["date"] > str(LAUNCHED)]
        self.unbroken = {(row["date"], row["index"]): (Decimal(row["level"]), row["status"]) for row in rows}

    def bhavcopy(self, day):
        rows = (
            f"{c['symbol']}, EQ, {day:%d-%b-%Y}, {c['price']}\n"
            for c in self._closes
            if c["date"] == str(day)
        )
        return {f"sec_bhavdata_full_{day:%d%m%Y}.csv": "SYMBOL, SERIES, DATE1, CLOSE_PRICE\n" + "".join(rows)}

    def actions(self, day):
        """Those that go ex on `day`, beside a synthetic line that changes nothing."""
        own = (a for a in self._actions if a["ex_date"] == str(day))
        lines = [(a["symbol"], f"{PURPOSES[a['action']]} - Rs {a['amount']} Per Share") for a in own]
        lines.append(("KOEL", "Annual General Meeting"))
        rows = (f"{symbol},EQ,{purpose},1,{day:%d-%b-%Y}\n" for symbol, purpose in lines)
        return {f"CF-CA-equities-{day}.csv": "SYMBOL,SERIES,PURPOSE,FACE VALUE,EX-DATE\n" + "".join(rows)}


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    return Market(tmp_path_factory.mktemp("fortnight"))


def clock(day, time):
    event = {"type": "heartbeat", "ts": f"{day}T{time}:00+05:30"}
    return {f"clock-{day}-{time[:2]}.jsonl": json.dumps(event) + "\n"}


class Provider:
    """`forgets` are the days of each kind of thing that is left out. It is put right a close later."""

    def __init__(self, live, market, forgets):
        self.live, self.market, self.inbox = live, market, live.folder / "inbox"
        self.forgets = {"bhavcopy": (), "actions": (), "review": ()} | forgets
        self.owed, self.differed = [], 0
        live.worker(market.indices, "--inbox", self.inbox, "--partitions", 1)

    def download(self, files):
        for name, text in files.items():
            (self.inbox / name).write_text(text)
        wait_for(lambda: not any((self.inbox / name).exists() for name in files), what=f"{list(files)}")
        assert not (failed := [*self.inbox.glob("failed/*.txt")]), [each.read_text() for each in failed]

    def closes(self):
        records = (json.loads(line, parse_float=Decimal) for line in self.live.read("levels"))
        return {(r["date"], r["index"]): (r["level"], r["status"]) for r in records if r["type"] == "close"}

    def is_warned(self, cause):
        """`status` exits 1, for that cause."""
        found = self.live.status_once(
            lambda s: any(c["cause"] == cause and c["needs_person"] for c in s["attention"])
        )
        assert found["needs_person"] and cause in self.live.do("status", status=1)

    def offered(self, verb, **blanks):
        """Runs the first such command that `status` offers, with its blanks filled in."""
        remedies = (r for concern in self.live.status(status=1)["attention"] for r in concern["remedies"])
        commands = [shlex.split(r["command"]) for r in remedies if r["command"]]
        wanted = (words for words in commands if blanks.keys() <= set(words))
        words = next(
            (words for words in wanted if words[1] == verb and "corrections.jsonl" not in words), None
        )
        assert words, commands
        blanks |= {"NAME": "asha", "DIR": self.live.folder / "review", "FILE": self.market.universe}
        self.live.do(
            *(blanks.get(word, word) for word in words[1:]), *["--yes"] * (verb != "send"), status=None
        )  # `send` exits 1 for what is too late

    def day(self, day):
        market, earlier, self.owed = self.market, self.owed, []
        morning = market.actions(day)
        if day in self.forgets["actions"]:
            self.is_warned("no_actions_file")
            self.owed.append(("ACTIONS", morning))
            morning = {}
        if day in self.forgets["bhavcopy"]:
            self.download(morning | clock(day, "16:00"))
            self.is_warned("official_closes")
            self.owed.append(("BHAVCOPY", market.bhavcopy(day)))
        else:
            self.download(morning | market.bhavcopy(day))
        self.download(clock(day, "19:00"))
        wait_for(lambda: (str(day), "EQUAL-TR") in self.closes(), what=f"the close of {day}")
        self.review(day)

        for key, (level, status) in self.closes().items():
            self.differed += level != market.unbroken[key][0]
            assert level == market.unbroken[key][0] or status != "firm", key
        self.put_right(earlier + self.owed if day == DAYS[-1] else earlier, day)

    def review(self, day):
        if not self.forgets["review"] and day == SELECTION:
            where = "--universe", self.market.universe, "--date", day, "--out", self.live.folder / "review"
            self.live.do("review", "equal", *where, "--send", "--yes", "--who", "asha")
        elif self.forgets["review"] and SELECTION <= day < EFFECTIVE:
            self.is_warned("review")

    def put_right(self, owed, day):
        for blank, files in owed:
            [(name, text)] = files.items()
            (path := self.live.folder / name).write_text(text)
            self.offered("send", **{blank: path})
        if is_missed := self.forgets["review"] and day == DAYS[-1]:
            self.offered("review")
        if owed or is_missed:
            self.offered("restate")
            wait_for(lambda: self.closes().items() <= self.market.unbroken.items(), 30, "the restatement")


def run_the_fortnight(live, market, **forgets):
    provider = Provider(live, market, forgets)
    for day in DAYS:
        provider.day(day)
        if not forgets:
            live.do("sign-off", day, "--who", "asha", "--yes")
    assert provider.closes() == market.unbroken and len(market.unbroken) == 2 * len(DAYS)
    assert {status for _, status in market.unbroken.values()} == {"firm"}
    assert live.do("audit").startswith("ok:")
    return provider


@kafka_when_long
def test_its_closes_equal_an_unbroken_back_tests(live, market):
    run_the_fortnight(live, market)
    told = live.do("status", "--date", DAYS[-1])
    assert all(words in told for words in ("BAJAJ-AUTO", "sec_bhavdata_full_30062023.csv", "asha"))


@kafka_when_long
def test_a_bhavcopy_a_dividend_and_the_review_are_forgotten(live, market):
    forgets = {"bhavcopy": [date(2023, 6, 19)], "actions": [date(2023, 6, 22)], "review": True}
    assert run_the_fortnight(live, market, **forgets).differed


@pytest.mark.long
@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("kind", ["bhavcopy", "actions"])
def test_each_file_is_forgotten_in_turn(live, market, kind, first):
    assert run_the_fortnight(live, market, **{kind: DAYS[first::2]}).differed
