"""The history file, against plain lists of what was put in it. The records are synthetic."""

import json
import random
import sqlite3
from contextlib import closing
from datetime import date, timedelta

import pytest

from streamcalc.core.errors import InputError
from streamcalc.history.store import ledger_rows
from streamcalc.history.store.reading import FIRST, LAST, History
from streamcalc.history.store.writing import Writer
from tests.history.support import Publisher, reading, streamed

DAYS = [date(2016, 2, 1) + timedelta(n) for n in range(150)]


def put(path, levels=(), others=()):
    with closing(Writer(path)) as writer, writer.transaction():
        writer.add(others)
        writer.add_levels(levels)


def paged(ask, key):
    found, after = [], {}
    while page := ask(limit=7, **after):
        found, after = found + page, {"after": key(page[-1])}
    return [one.record for one in found]


@pytest.mark.parametrize("seed", range(3))
def test_every_list_is_what_was_published_however_the_two_topics_were_interleaved(tmp_path, seed):
    draw, publisher, path, levels, revisions = random.Random(seed), Publisher(), tmp_path / "h", [], {}
    for n, day in enumerate(DAYS):
        levels += publisher.day(day, draw.choice((0, 1, 2, 63, 64, 130) if n < 12 else (0, 1)))
        if draw.random() < 0.2:
            revisions[old] = revisions.get(old := draw.choice(DAYS[: n + 1]), 0) + 1
            levels.append(publisher.close("A", old, revisions[old]))
    others = [line for line in levels if b"intraday" not in line]
    while levels or others:
        some, more = draw.choice((0, 1, 5, 200)), draw.choice((0, 1, 5, 100))
        put(path, levels[:some], others[:more])
        levels, others = levels[some:], others[more:]
        assert all(own == publisher.published[index][: len(own)] for index, own in streamed(path).items())

    assert streamed(path, 9) == publisher.published
    records = {line: json.loads(line) for line in publisher.published["A"]}
    closes = sorted((r["date"], r["revision"], line) for line, r in records.items() if r["type"] == "close")
    latest = {day: line for day, _, line in closes}
    with reading(path) as history:
        by_date, by_seq = (lambda one: (one.date, one.revision)), (lambda one: one.seq)
        assert paged(lambda **k: history.closes("A", **k), by_date) == list(latest.values())
        assert paged(lambda **k: history.closes("A", all_revisions=True, **k), by_date) == [
            c[2] for c in closes
        ]
        assert [one.record for one in history.closes("A", DAYS[60], DAYS[70])] == list(latest.values())[60:71]
        assert paged(lambda **k: history.notices("A", **k), by_seq) == [x for x in records if b"notice" in x]
        for day in DAYS[:13]:
            own = [line for line, r in records.items() if (r["type"], r["date"]) == ("intraday", str(day))]
            assert paged(lambda day=day, **k: history.levels("A", day, **k), by_seq) == own
        assert history.index("A").latest == closes[-1][2] and not history.gaps("A", "levels")


def test_the_latest_level_is_not_a_restatement_of_an_earlier_day(tmp_path):
    publisher = Publisher("A")
    lines = [*publisher.day(DAYS[0]), publisher.record("intraday", "A", DAYS[1])]
    put(tmp_path / "h", [*lines, publisher.close("A", DAYS[0], 1)])
    with reading(tmp_path / "h") as history:
        assert history.index("A").latest == lines[-1]


def test_a_reader_neither_holds_up_the_writer_nor_sees_half_its_work(tmp_path):
    publisher, path = Publisher(), tmp_path / "h"
    put(path, publisher.day(DAYS[0]))
    with reading(path) as history:
        assert len(history.closes("A")) == 1
        put(path, publisher.day(DAYS[1], 100))
        assert len(history.closes("B")) == 1


def test_what_a_composition_repeats_is_stored_once_and_given_back_byte_for_byte(tmp_path):
    draw, path = random.Random(1), tmp_path / "h"

    def column():
        return " ".join(f"{draw.uniform(1, 9999):.2f}" for _ in range(500))

    symbols, shares, prices, lines = [f'{draw.random()}é"' for _ in range(500)], column(), column(), []
    for day in DAYS[:50]:
        columns = [shares, prices, prices := column()]
        record = {"type": "closing", "family": "f", "date": str(day), "indices": [{"index": "A"}]}
        lines.append(json.dumps(record | {"symbols": symbols, "columns": columns}, separators=",:").encode())
    put(path, others=lines * 2)
    with closing(sqlite3.connect(path)) as db:
        assert list(ledger_rows.read(db, "f", "closing", FIRST, LAST)) == lines
        assert db.execute("SELECT count(*) FROM pieces").fetchone() == (53,)  # 51 are of prices
    assert path.stat().st_size < sum(map(len, lines)) / 5


@pytest.mark.parametrize("opened", [History, Writer])
@pytest.mark.parametrize(
    ("statement", "why"),
    [
        ("PRAGMA user_version = 2", "has format version 2, which needs a later release"),
        ("PRAGMA application_id = 7", "is no history of streamcalc's"),
        (None, "is damaged, or is no history"),
    ],
)
def test_a_file_that_is_not_ours_to_use_is_refused_and_left_alone(tmp_path, opened, statement, why):
    put(path := tmp_path / "h")
    if statement:
        with closing(sqlite3.connect(path)) as db:
            db.execute(statement)
    else:
        path.write_text("date,level\n" * 100)
    before = path.read_bytes()
    with pytest.raises(InputError, match=why):
        opened(path)
    assert path.read_bytes() == before
