"""Re-runs an archived stretch with corrected input, beside the run as it was."""

from collections.abc import Iterable, Sequence
from datetime import date
from decimal import Decimal
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.errors import StreamcalcError
from streamcalc.core.groups.late_input import LateInput
from streamcalc.core.instants import NEVER
from streamcalc.core.model.events import Batch, Reject
from streamcalc.core.model.records import Levels, Notice, Output
from streamcalc.core.model.ticks import NO_TICKS
from streamcalc.formats.events.single_event import read_object
from streamcalc.formats.files.json_text import as_json
from streamcalc.formats.stored.archive import Archive
from streamcalc.formats.stored.journal import Checkpoint, Entry, Restatement
from streamcalc.publish.encode import encode_levels
from streamcalc.run.proof.corrected_run import CorrectedRun, restatements_in
from streamcalc.run.proof.corrections import check_reach
from streamcalc.run.proof.in_time import brought_in_time
from streamcalc.run.proof.restated_ledger import RestatedLedger

_Closes = dict[tuple[str, str], dict[str, Any]]  # records, by date and index


class Change(Struct, frozen=True):
    """None is a close that one side does not have."""

    date: date
    index: str
    published: Decimal | None
    corrected: Decimal | None
    status: str | None


def reach_back(entries: Sequence[Entry], first_day: date) -> date:
    """A checkpoint from before an earlier restatement lacks its corrections, so they are redone too."""
    for entry in reversed(entries):
        if entry.checkpoint and entry.checkpoint.restated_from and entry.opened >= first_day:
            first_day = min(first_day, entry.checkpoint.restated_from)
    return first_day


class Restating:
    def __init__(self, archive: Archive, restatement: Restatement) -> None:
        first, *entries = archive.entries()
        opening = archive.checkpoint(first)
        check_reach(restatement, opening.snapshot, first.opened)
        self._origins = {timed.origin for timed in restatement.events}
        self._restatement = restatement = brought_in_time(archive, opening, entries, restatement)
        earlier = restatements_in(archive, entries)
        self._run = CorrectedRun(opening, [*earlier, restatement])
        self._ledger = RestatedLedger(first.opened, earlier)
        self._published: _Closes = {}
        self._corrected: _Closes = {}
        self.holds: dict[str, str] = {}  # by family: the last reason for which the corrected run held it
        self.rejects: list[Reject] = []  # of the corrections
        self.follow(archive, entries)

    def follow(self, archive: Archive, entries: Sequence[Entry]) -> None:
        self._published |= published_closes(archive)
        for outputs in self._run.through(archive, entries, self._ledger.take_original):
            self._ledger.take_corrected(outputs)
            self._note(outputs)

    def _note(self, outputs: Iterable[Output]) -> None:
        for output in outputs:
            if isinstance(output, Levels) and output.close:
                _keep(self._corrected, encode_levels(output)[1])
            elif isinstance(output, Notice) and output.status == "held":
                self.holds[output.series.family] = output.reason
            elif isinstance(output, Reject) and output.origin in self._origins:
                self.rejects.append(output)

    @property
    def replaced(self) -> int:
        return self._run.corrections[-1].replaced

    def late_inputs(self) -> tuple[list[LateInput], list[LateInput]]:
        """Those that stand and are taken in, and those that would still stand."""
        stood, left = (
            [late for group in engine.groups for late in group.late_inputs()]
            for engine in (self._run.follower.run.engine, self._run.engine)
        )
        return [late for late in stood if late not in left], left

    def changes(self) -> list[Change]:
        found = []
        for key in sorted(self._published.keys() | self._corrected.keys()):
            old, new = self._published.get(key, {}), self._corrected.get(key, {})
            # A revision of a day before the re-run may have been published during it.
            ours = bool(new) or key[0] >= self._restatement.first_day.isoformat()
            if ours and any(old.get(field) != new.get(field) for field in ("level", "status")):
                day, levels = date.fromisoformat(key[0]), (old.get("level"), new.get("level"))
                found.append(Change(day, key[1], *levels, new.get("status")))
        return found

    def standing(self) -> Checkpoint:
        """The run as it was, at the last entry followed."""
        follower, run = self._run.follower, self._run.follower.run
        return Checkpoint(
            *(run.engine.snapshot(), run.places, follower.clock, run.started_at),
            rollouts=follower.rollouts,
            past_told=follower.past_told,
        )

    def conclude(self) -> Checkpoint:
        """The corrected state, with the revised closes numbered on from what was published."""
        restatement, original = self._restatement, self._run.follower.run.engine
        seqs = {
            series.id: seq
            for s in original.groups
            for series, seq in zip(s.series, s.seqs.tolist(), strict=True)
        }
        records = []
        revisions = {key: record["revision"] for key, record in self._published.items()}
        for change in self.changes():
            key = change.date.isoformat(), change.index
            if key not in self._corrected:
                raise StreamcalcError(
                    f"the corrected run lacks the published close of {change.index} on {change.date}"
                )
            if change.index in seqs:  # otherwise it has been retired since
                seqs[change.index] += 1
                revision = revisions[key] = revisions.get(key, -1) + 1
                restated = {
                    "seq": seqs[change.index],
                    "revision": revision,
                    "restated": f"{restatement.who}: {restatement.why}",
                }
                records.append(as_json(self._corrected[key] | restated).decode())
        self._run.engine.apply(self._run.corrections[-1].corrected(Batch(NO_TICKS), NEVER))
        self._run.engine.number_on_from(seqs)
        self._run.engine.set_revisions(revisions)
        return replace(
            self.standing(),
            snapshot=self._run.engine.snapshot(),
            restatement=replace(
                restatement, records=records, ledger=self._ledger.records(self._run.follower.unrecorded)
            ),
        )


def published_closes(archive: Archive) -> _Closes:
    """Each in its latest revision."""
    closes: _Closes = {}
    for path in archive.published():
        with path.open("rb") as lines:
            _keep(closes, (line for line in lines if line.startswith(b'{"type":"close"')))
    return closes


def _keep(closes: _Closes, records: Iterable[bytes]) -> None:
    for record in map(read_object, records):
        closes[record["date"], record["index"]] = record
