"""How one level came about."""

from collections.abc import Iterable, Sequence
from datetime import date
from itertools import takewhile
from typing import TypeGuard

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.engine import Engine
from streamcalc.core.groups.compositions import Composition, Contract, Derivation
from streamcalc.core.groups.views import GroupView
from streamcalc.core.model.records import Adjustment, Levels, Notice, Output
from streamcalc.formats.events.single_event import read_object
from streamcalc.formats.stored.archive import Archive
from streamcalc.formats.stored.journal import Entry, Restatement
from streamcalc.publish.encode import encode_levels
from streamcalc.run.proof.corrected_run import CorrectedRun, restatements_in
from streamcalc.run.proof.journal_follower import Taken, follow


class Explanation(Struct, frozen=True):
    record: bytes
    ts: int
    day: date
    composition: Composition | None = None
    contracts: list[Contract] = []
    adjustments: list[Adjustment] = []  # of that day, up to then
    notices: list[Notice] = []  # likewise
    derivation: Derivation | None = None


class Restated(Struct, frozen=True):
    """What became of a level. `explanation` is None if the archive begins too late to run it again."""

    by: list[Restatement]
    revised: list[str]  # the closes published in its place
    explanation: Explanation | None


def explain(instants: Iterable[tuple[Engine, list[Output]]], index: str, at: int) -> Explanation | None:
    """The level of `index` that stood at `at`. While an instant is held, its engine stands there."""
    best, events = None, list[Adjustment | Notice]()
    for engine, outputs in instants:
        events += [each for each in outputs if _concerns(each, index)] if engine.now <= at else []
        for levels in reversed([each for each in outputs if isinstance(each, Levels) and each.ts <= at]):
            if (row := _row(levels, index)) is not None:
                group = engine.group_of[levels.series[row].family]
                # If a later level was due by then and none comes, the family was held or the data has ended.
                next_due = group.timetable.opens_at if levels.close else group.timetable.next_after(levels.ts)
                best = _explanation(group, levels, row) if next_due > at else None
                break
        if engine.now > at:
            break
    if not best:
        return None
    own = [each for each in events if each.date == best.day]
    adjustments = [each for each in own if isinstance(each, Adjustment)]
    return replace(
        best, adjustments=adjustments, notices=[n for n in own if isinstance(n, Notice) and n.ts <= best.ts]
    )


def _concerns(output: Output, index: str) -> TypeGuard[Adjustment | Notice]:
    return (isinstance(output, Adjustment) and output.index == index) or (
        isinstance(output, Notice) and output.series.id == index
    )


def explain_archive(archive: Archive, index: str, at: int) -> Explanation | None:
    """As first published."""
    follower, steps = follow(archive)
    return explain(
        ((follower.run.engine, each.outputs) for each in steps if isinstance(each, Taken)), index, at
    )


def restated(archive: Archive, first: Explanation, later: Sequence[Restatement]) -> Restated | None:
    """`later` are the restatements since the archive's first checkpoint, in the order made."""
    published, (opening, *entries) = read_object(first.record), archive.entries()
    made_before = len(restatements_in(archive, [entry for entry in entries if entry.now < first.ts]))
    if not (by := [each for each in later[made_before:] if each.first_day <= first.day]):
        return None
    revised = [
        text
        for each in by
        for text in each.records
        if all(read_object(text.encode())[key] == published[key] for key in ("type", "index", "date"))
    ]
    if min(each.first_day for each in later) <= opening.opened:
        return Restated(by, revised, None)
    run = CorrectedRun(archive.checkpoint(opening), later)
    steps = run.through(archive, _up_to_restating(entries, first.ts))
    return Restated(
        by, revised, explain(((run.engine, outputs) for outputs in steps), published["index"], first.ts)
    )


def _up_to_restating(entries: Sequence[Entry], ts: int) -> list[Entry]:
    return list(
        takewhile(lambda e: not (e.checkpoint and e.checkpoint.restated_from and e.now >= ts), entries)
    )


def _row(levels: Levels, index: str) -> int | None:
    row = next((n for n, series in enumerate(levels.series) if series.id == index), None)
    return row if row is not None and (levels.published is None or levels.published[row]) else None


def _explanation(group: GroupView, levels: Levels, row: int) -> Explanation:
    ids, records = encode_levels(levels)
    record = records[ids.index(levels.series[row].id)]
    cut = group.cut(levels)
    if derivation := cut.derivation(row):
        return Explanation(record, levels.ts, levels.date, derivation=derivation)
    workings = cut.workings(row)
    if isinstance(workings, Composition):
        return Explanation(record, levels.ts, levels.date, workings)
    return Explanation(record, levels.ts, levels.date, contracts=workings)
