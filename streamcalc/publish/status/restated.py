"""Carries a shard's last report through a restatement, so that a close that is still in doubt stays told."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import msgspec
import numpy as np
from msgspec.structs import replace

from streamcalc.core.groups.views import GroupView
from streamcalc.publish.messages import Close
from streamcalc.publish.status.group_reporter import MOST_AFFECTED, MOST_DOUBTS, row_bits
from streamcalc.publish.status.records import Affected, Group, OpenDoubt, Report

_decode = msgspec.json.Decoder(Close).decode


def restated_report(report: Report, groups: Iterable[GroupView], revised: Sequence[str]) -> Report:
    """`revised` are the closes that were published since `report`. An open group's next cut speaks for it."""
    views, closes = {group.series[0].id: group for group in groups}, [_decode(each) for each in revised]
    return replace(
        report,
        groups=[
            _restated(told, views[told.key], closes) if told.key in views and not told.is_open else told
            for told in report.groups
        ],
    )


def _restated(told: Group, group: GroupView, closes: Sequence[Close]) -> Group:
    row_of = {series.id: row for row, series in enumerate(group.series)}
    own = [close for close in closes if close.index in row_of]
    if not own or told.records + len(own) != group.seqs.sum():
        return told
    latest = {row_of[close.index]: close for close in own if close.date == told.last_cut_day}
    found = list(_doubts(told.doubts, latest, row_of))
    doubted = {group.series[row].family for doubt, rows in found if doubt.is_indicative for row in rows}
    revised = {group.series[row].family for row in latest}
    flags = "".join(
        str(int(name in doubted or (name not in revised and was == "1")))
        for name, was in zip(group.rows, told.indicative.ljust(len(group.rows)), strict=False)
    )
    return replace(
        told,
        records=told.records + len(own),
        indicative=flags if "1" in flags else "",
        doubts=[_over(doubt, rows, group) for doubt, rows in found[: 2 * MOST_DOUBTS]],
    )


def _doubts(
    earlier: Iterable[OpenDoubt], latest: Mapping[int, Close], row_of: Mapping[str, int]
) -> Iterator[tuple[OpenDoubt, list[int]]]:
    """Each doubt that stands, with its rows. A revised close gives its reason, but not the cause."""
    untold = {row: close for row, close in latest.items() if close.status != "firm"}
    for doubt in earlier:
        rows = [row_of[each.index] for each in doubt.affected if each.index in row_of]
        rows += np.flatnonzero(np.unpackbits(np.frombuffer(doubt.others, np.uint8))).tolist()
        if rows := [row for row in rows if row not in latest or doubt.reason in (latest[row].reason or "")]:
            is_indicative = any(
                latest[row].status != "firm" if row in latest else doubt.is_indicative for row in rows
            )
            yield replace(doubt, is_indicative=is_indicative), rows
            for row in rows:
                untold.pop(row, None)
    rows_of: dict[str, list[int]] = {}
    for row, close in untold.items():
        rows_of.setdefault(close.reason or "too few members have a price", []).append(row)
    for reason, rows in rows_of.items():
        since = latest[rows[0]].ts
        new = OpenDoubt(
            cause="restated", subject="", reason=reason, since=since, count=0, affected=[], is_indicative=True
        )
        yield new, rows


def _over(doubt: OpenDoubt, rows: list[int], group: GroupView) -> OpenDoubt:
    weights = {each.index: each.weight for each in doubt.affected}
    first = (group.series[row] for row in rows[:MOST_AFFECTED])
    affected = [Affected(series.id, series.family, weights.get(series.id)) for series in first]
    return replace(doubt, count=len(rows), affected=affected, others=row_bits(rows[MOST_AFFECTED:]))
