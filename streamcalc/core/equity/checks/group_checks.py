"""Runs the checks for an equity group, and remembers what they have told."""

from collections.abc import Iterable

from msgspec.structs import replace

from streamcalc.core.equity.checks import table
from streamcalc.core.equity.checks.findings import Check, Cut, Finding, Note, Told
from streamcalc.core.equity.checks.late_close import late_closes
from streamcalc.core.equity.checks.shut_day import shut_days
from streamcalc.core.equity.valuation.fx_conversion import Quoted
from streamcalc.core.exact import Ints, exactly
from streamcalc.core.groups.publication import Publication
from streamcalc.core.model.records import Verdict


class GroupChecks:
    def __init__(self, group: Cut, publication: Publication) -> None:
        """`group` has all but the instant and its rates."""
        self._group, self._publication = group, publication
        self._closes_seen = -1
        self._members: object = None
        self._last: tuple[Quoted, Ints, table.Judged] | None = None

    @property
    def told(self) -> Told:
        return self._group.told

    def restore(self, told: Told) -> None:
        self._group = replace(self._group, told=told)

    @property
    def last(self) -> table.Judged:
        assert self._last
        return self._last[2]

    def between_days(self, now: int) -> None:
        cut = replace(self._group, now=now)
        self.told.shut |= shut_days(cut)
        self.told.late_untold = late_closes(cut)

    def at_the_open(self, now: int) -> None:
        self.between_days(now)
        self._on_closes(table.AT_THE_OPEN, now)
        self.told.shut.clear()

    def before_maintenance(self, now: int) -> None:
        if self._closes_seen != self._group.prices.close_version:
            self._on_closes(table.ON_AN_OFFICIAL_CLOSE, now)

    @exactly
    def untold(self, now: int) -> list[Note]:
        """What the next open would tell of the time since the close, for input that ends before it."""
        cut = replace(self._group, now=now)
        cut = replace(cut, told=replace(self.told, shut=self.told.shut | shut_days(cut)))
        return [
            n for n in table.run(table.AT_THE_OPEN, cut) if isinstance(n, Note) and n.cause != "calendar_end"
        ]

    def _on_closes(self, checks: Iterable[Check], now: int) -> None:
        cut = replace(self._group, now=now)
        self._tell(table.run(checks, cut), now)
        self.told.late_closes |= late_closes(cut)
        self._closes_seen = cut.prices.close_version

    def _tell(self, findings: Iterable[Finding], now: int) -> None:
        for note in findings:
            if isinstance(note, Note):
                self._publication.notice(note.family, now, note.cause, note.reason)

    def valued(self, now: int, rates: Quoted, *, moved: bool, is_close: bool = False) -> tuple[Ints, Verdict]:
        """The levels and their verdict. Neither is worked out again unless something has changed."""
        matrix, last = self._group.matrix, self._last
        if self._members is not self._group.baskets.securities:  # an entrant's late close was no part of ours
            self._members = self._group.baskets.securities
            self.told.late_closes |= late_closes(replace(self._group, now=now))
        if not last or moved or last[0] != rates:
            matrix.set_rates(rates.values)
            units = matrix.levels()
        elif is_close or now >= last[2].until:
            units = last[1]
        else:
            return last[1], last[2].verdict
        judged = table.judge(replace(self._group, now=now, rates=rates, is_close=is_close))
        # A held family has not applied its actions, so its prices may seem to jump.
        self._tell((note for note in judged.notes if not self._publication.is_held(note.family)), now)
        self._last = rates, units, judged
        if is_close:
            self.told.late_closes.clear()
            self.told.late_untold.clear()
            self.told.hidden_at_snap = []
            self._last = None
        return units, judged.verdict
