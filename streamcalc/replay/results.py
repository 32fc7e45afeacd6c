"""The output folder of a replay."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Self

from streamcalc.core.engine import Engine
from streamcalc.core.exact import all_trusted, from_units
from streamcalc.core.model.events import Reject
from streamcalc.core.model.records import (
    COVERAGE_PLACES,
    Adjustment,
    DayEnded,
    ForLedger,
    Levels,
    Notice,
    Output,
    is_backtested,
)
from streamcalc.core.model.reject_causes import cause_of_reject, is_of_a_price
from streamcalc.formats.events.single_event import read_object
from streamcalc.formats.files.csv_text import csv_below_header, csv_bytes
from streamcalc.formats.stored.parts import Parts
from streamcalc.formats.stored.versions import STATE
from streamcalc.publish.client_files import Files, evening_files, files_at_close
from streamcalc.publish.client_folder import Evenings, read_file
from streamcalc.publish.encode import encode_levels, encode_notice, encode_reject
from streamcalc.publish.ledger import LEDGER_FILE, decode_ledger, encode_ledger

FILES = ("levels.jsonl", "closes.csv", "adjustments.csv", "rejects.jsonl")
FOLDERS = ("days", "state", LEDGER_FILE)  # an earlier output's go, even if this one has none
CLOSES = ("date", "index", "level", "status", "currency", "open", "high", "low", "previous_close", "coverage")
MARKED_CLOSES = (*CLOSES, "backtested")  # where an index has a live date; blank for one that has none
ADJUSTMENTS = ("date", "index", "symbol", "field", "before", "after", "why")
_SHOWN = 5
_AT_ONCE = 1000  # adjustments, which are written sooner as long columns


@dataclass(frozen=True)
class Wanted:
    """What to write. It changes nothing that is calculated."""

    first: date = date.min
    last: date = date.max
    closes_only: bool = False
    levels_only: bool = False
    states: bool = True  # false where an engine has only some of the families


@dataclass
class Summary:
    counts: Counter[str] = field(default_factory=Counter)
    closes: dict[str, tuple[object, ...]] = field(default_factory=dict)  # each index's last row of closes.csv
    rejects: list[Reject] = field(default_factory=list)  # the first few
    notices: list[Notice] = field(default_factory=list)
    # By what is counted.
    causes: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))


def close_rows(close: Levels) -> list[tuple[object, ...]]:
    """With the columns of `MARKED_CLOSES`."""
    assert close.close
    day = close.close
    prices = zip(
        *(c.tolist() for c in (close.units, day.open, day.high, day.low, day.previous_close)), strict=True
    )
    rows: list[tuple[object, ...]] = []
    for n, (series, units) in enumerate(zip(close.series, prices, strict=True)):
        if close.published is None or close.published[n]:
            level, *rest = (from_units(each, series.decimals) for each in units)
            status, coverage = (
                "firm" if close.verdict.firm[n] else "indicative",
                int(close.verdict.coverage[n]),
            )
            rest.append(from_units(coverage, COVERAGE_PLACES))
            mark = is_backtested(close.date, series.live_date)
            rows.append((close.date, series.id, level, status, series.currency, *rest, mark))
    return rows


class Results:
    def __init__(self, folder: Path, engine: Engine, wanted: Wanted) -> None:
        self.summary = Summary()
        self._folder, self._engine, self._wanted = folder, engine, wanted
        self._stack = ExitStack()
        self._evenings = Evenings()
        self._unwritten: list[Adjustment] = []
        self._state_parts = Parts()
        self._with_live_date: set[object] = set()  # indices
        self._columns: tuple[str, ...] = CLOSES

    def __enter__(self) -> Self:
        files = [self._stack.enter_context((self._folder / name).open("w+b")) for name in FILES]
        self._levels, self._closes, self._adjustments, self._rejects = files
        if not self._wanted.levels_only:
            self._ledger = self._stack.enter_context((self._folder / LEDGER_FILE).open("wb"))
        self._closes.write(csv_bytes([CLOSES]))
        self._adjustments.write(csv_bytes([ADJUSTMENTS]))
        return self

    def __exit__(self, *_: object) -> None:
        with self._stack:
            self._write_adjustments()

    def reject(self, reject: Reject) -> None:
        self._rejects.write(encode_reject(reject) + b"\n")
        self.summary.counts["reject"] += 1
        self.summary.counts["rejected price"] += is_of_a_price(reject)
        self.summary.causes["rejects"][cause_of_reject(reject)] += 1
        if len(self.summary.rejects) < _SHOWN:
            self.summary.rejects.append(reject)

    def write(self, outputs: list[Output]) -> None:
        wanted, closed = self._wanted, None
        for output in outputs:
            if isinstance(output, Reject):
                self.reject(output)
            elif not wanted.first <= output.date <= wanted.last:
                continue
            elif isinstance(output, Adjustment):
                self._unwritten.append(output)
            elif isinstance(output, Levels):
                if output.close:
                    self._close(output)
                    closed = output.date
                if output.close or not wanted.closes_only:
                    records = encode_levels(output)[1]
                    self._levels.write(b"\n".join([*records, b""]))
                    self.summary.counts["close" if output.close else "intraday"] += len(records)
            elif isinstance(output, DayEnded):
                closed = output.date
            elif isinstance(output, Notice):
                self._notice(output)
            elif not wanted.levels_only and isinstance(output, ForLedger):
                self._ledger.writelines(record + b"\n" for _, record in encode_ledger([output]))
        if len(self._unwritten) >= _AT_ONCE:
            self._write_adjustments()
        if not wanted.levels_only and self._engine.next_event >= self._engine.next_cut:
            self._write_evenings()  # once for a run of announcements
        if closed and wanted.states and not wanted.levels_only:
            self._save_state(closed)

    def write_step(self, engine: Engine, outputs: list[Output], revised: Sequence[bytes]) -> None:
        """Of a live run, whose engine a change of definitions replaces. `revised` are restated closes."""
        self._engine = engine
        self.write(outputs)
        for record in revised:
            close = read_object(record)
            if self._wanted.first <= date.fromisoformat(close["date"]) <= self._wanted.last:
                self._levels.write(record + b"\n")
                mark = close.get("backtested", False if close["index"] in self._with_live_date else None)
                self._write_closes([(*(close[column] for column in CLOSES), mark)])
                self.summary.counts["close"] += 1

    def revise_ledger(self, records: Sequence[str]) -> None:
        """With a restatement's records. Those of revision 0 came from its steps, and are written already."""
        for text in () if self._wanted.levels_only else records:
            if (
                record := decode_ledger(text)
            ).revision and self._wanted.first <= record.date <= self._wanted.last:
                self._ledger.write(text.encode() + b"\n")

    def _notice(self, notice: Notice) -> None:
        self._levels.write(encode_notice(notice) + b"\n")
        self.summary.counts["notice"] += 1
        self.summary.causes["notices"][notice.cause] += 1
        told = {(each.series.family, each.reason) for each in self.summary.notices}
        if len(told) < _SHOWN and (notice.series.family, notice.reason) not in told:
            self.summary.notices.append(notice)

    def _write_adjustments(self) -> None:
        columns = {name: list(map(attrgetter(name), self._unwritten)) for name in ADJUSTMENTS}
        columns |= {name: all_trusted(columns[name]) for name in ("before", "after")}
        self._adjustments.write(csv_below_header(columns.values()))
        self._unwritten.clear()

    def _write_closes(self, rows: list[tuple[object, ...]]) -> None:
        self._with_live_date.update(row[1] for row in rows if row[-1] is not None)
        if self._with_live_date and self._columns != MARKED_CLOSES:  # a running family can gain a live date
            self._columns = MARKED_CLOSES
            self._closes.seek(0)
            _, *earlier = self._closes.readlines()
            self._closes.seek(0)
            self._closes.write(csv_bytes([MARKED_CLOSES]))
            self._closes.writelines(line.replace(b"\n", b",\n") for line in earlier)
        self._closes.write(csv_bytes([row[: len(self._columns)] for row in rows]))

    def _close(self, close: Levels) -> None:
        rows = close_rows(close)
        self._write_closes(rows)
        self.summary.counts["indicative"] += sum(row[3] == "indicative" for row in rows)
        for cause in close.verdict.doubted:
            if doubted := len(close.doubted(cause, indicative=True)):
                self.summary.causes["indicative closes"][cause] += doubted
        self.summary.closes |= {str(row[1]): row[: len(CLOSES)] for row in rows}
        if not self._wanted.levels_only:
            group = self._engine.group_of[close.series[0].family]
            self._client_files(files_at_close(group, close.date))
            self._evenings.written(group)

    def _write_evenings(self) -> None:
        for group in self._evenings.changed(self._engine):
            self._client_files(evening_files(group, partial(read_file, self._folder)))
            self._evenings.written(group)

    def _client_files(self, of_families: Iterable[Files]) -> None:
        for files in of_families:
            for name, content in files.items():
                self._file(name, content)

    def _save_state(self, day: date) -> None:
        """Once every family is done with `day`, unless the input ended before one of them could open."""
        now = self._engine.now
        if all(
            s.timetable.day > day and (s.timetable.is_open or s.timetable.opens_at > now)
            for s in self._engine.groups
        ):
            saved = self._engine.snapshot().for_another_run()
            self._file(f"state/{day}.json.zst", STATE.encode(saved, self._state_parts))

    def _file(self, name: str, content: bytes | None) -> None:
        path = self._folder / name
        path.unlink(missing_ok=True)  # to write over a file makes ext4 send it to the disk at once
        if content is None:
            return
        try:
            path.write_bytes(content)
        except FileNotFoundError:
            path.parent.mkdir(parents=True)
            path.write_bytes(content)
