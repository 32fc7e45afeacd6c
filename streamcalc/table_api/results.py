"""What the functions give back. Tables have the columns of the files that the commands write."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import pyarrow as pa
from msgspec.structs import astuple

from streamcalc.core.exact import from_units
from streamcalc.core.model.events import Reject
from streamcalc.core.model.members import Member
from streamcalc.core.model.records import Adjustment, Levels, Notice, Output, Struck, is_backtested
from streamcalc.formats.arrow_tables import arrow_of
from streamcalc.replay.results import ADJUSTMENTS, MARKED_CLOSES, close_rows
from streamcalc.review.rulebook import Review
from streamcalc.table_api.showing import Shown
from streamcalc.table_api.weights import Weights

_TEXT = "index status currency symbol field why exchange country cause reason origin source restated"
_TYPES = dict.fromkeys(_TEXT.split(), "string") | {
    "selected": "bool",
    "backtested": "bool",
    "ts": "int64",
    "revision": "int64",
}
_TYPES |= dict.fromkeys(("date", "selection", "effective"), "date32")


@dataclass(frozen=True, repr=False)
class ReviewTables(Shown):
    """A review: who is in and at what weight (`proforma`), and why (`decisions`)."""

    selection: date
    weighting: date
    effective: date
    proforma: pa.Table
    decisions: pa.Table
    rebalance: pa.Table  # the event, which `replay_tables` takes
    warnings: list[str]


@dataclass(frozen=True, repr=False)
class ReplayTables(Shown):
    """Arrow tables. `to_pandas(name)` gives one as a frame."""

    closes: pa.Table
    intraday: pa.Table
    adjustments: pa.Table
    notices: pa.Table
    rejects: pa.Table
    weights: pa.Table = field(default_factory=lambda: Weights().table(), kw_only=True)


@dataclass(frozen=True, repr=False)
class BacktestTables(ReplayTables):
    """The tables of a replay, each review on the way, and the factsheet."""

    reviews: list[ReviewTables]
    start_members: pa.Table  # empty unless a review chose them
    warnings: list[str]
    factsheet: str = field(repr=False)  # HTML


def typed_table(names: Iterable[str], rows: Iterable[Sequence[object]]) -> pa.Table:
    return arrow_of({name: _TYPES.get(name, "float64") for name in names}, rows)


def members_table(members: Iterable[Member]) -> pa.Table:
    return typed_table(Member.__struct_fields__, map(astuple, members))


def review_tables_of(review: Review, event: dict[str, Any]) -> ReviewTables:
    outcome = review.outcome
    decisions = outcome.decision_columns()
    return ReviewTables(
        *(review.selection, review.weighting, review.effective),
        proforma=members_table(outcome.members),
        decisions=typed_table(decisions, zip(*decisions.values(), strict=True)),
        rebalance=pa.Table.from_pylist([event]),
        warnings=outcome.decisions.warnings,
    )


def replay_tables_of(run: Iterable[list[Output]], last: date, *, closes_only: bool) -> ReplayTables:
    closes, intraday, adjustments, notices, rejects = (list[Sequence[object]]() for _ in range(5))
    weights = Weights()
    for output in (output for outputs in run for output in outputs):
        if isinstance(output, Reject):
            rejects.append((output.origin, output.reason))
        elif output.date > last:
            continue
        elif isinstance(output, Levels) and output.close:
            closes += close_rows(output)
        elif isinstance(output, Levels) and not closes_only:
            intraday += _intraday_rows(output)
        elif isinstance(output, Adjustment):
            adjustments.append(astuple(output)[: len(ADJUSTMENTS)])
        elif isinstance(output, Struck):
            weights.note(output)
        elif isinstance(output, Notice):
            notices.append((output.date, output.series.id, output.status, output.cause, output.reason))
    cuts = _marked_table(("ts", "index", "level", "status", "backtested"), intraday)
    return ReplayTables(
        closes=_marked_table(MARKED_CLOSES, closes),
        intraday=cuts.set_column(0, "ts", cuts["ts"].cast(pa.timestamp("ns", "UTC"))),
        adjustments=typed_table(ADJUSTMENTS, adjustments),
        notices=typed_table(("date", "index", "status", "cause", "reason"), notices),
        rejects=typed_table(("origin", "reason"), rejects),
        weights=weights.table(),
    )


def _marked_table(names: Iterable[str], rows: Sequence[Sequence[object]]) -> pa.Table:
    """As in closes.csv, there is a column `backtested` only if an index has a live date."""
    table = typed_table(names, rows)
    return table if table["backtested"].null_count < len(table) else table.drop_columns("backtested")


def _intraday_rows(cut: Levels) -> Iterable[Sequence[object]]:
    for n, (series, units) in enumerate(zip(cut.series, cut.units.tolist(), strict=True)):
        if cut.published is None or cut.published[n]:
            yield (
                cut.ts,
                series.id,
                from_units(units, series.decimals),
                "firm" if cut.verdict.firm[n] else "indicative",
                is_backtested(cut.date, series.live_date),
            )
