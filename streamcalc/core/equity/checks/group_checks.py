"""Runs the checks for an equity group, and remembers what they have told."""

from collections.abc import Iterable

from msgspec.structs import replace

from streamcalc.core.equity.baskets.doubted_inputs import ClosingDoubts
from streamcalc.core.equity.checks import closing_doubts, table
from streamcalc.core.equity.checks.calendars import shut_days
from streamcalc.core.equity.checks.findings import Cut, Finding, Note, NoticesSent
from streamcalc.core.equity.checks.forgotten import closes
from streamcalc.core.equity.checks.official_closes import late_closes, notes_of_late
from streamcalc.core.exact import Ints, exactly
from streamcalc.core.groups.publication import Publication
from streamcalc.core.groups.readings import AwaitedCloses
from streamcalc.core.market.fx_conversion import Quoted
from streamcalc.core.market.fx_rates import Rates
from streamcalc.core.model.records import Verdict


class GroupChecks:
    def __init__(self, group: Cut, publication: Publication) -> None:
        """`group` is the template of each `Cut`: only the time and the rates are filled in later."""
        self._group, self._publication = group, publication
        self._closes_seen = -1
        self.closing_doubts = ClosingDoubts()  # of the last close that was valued
        self._members: object = None
        self._last: tuple[Quoted, Ints, table.Judged] | None = None

    @property
    def sent(self) -> NoticesSent:
        return self._group.sent

    def restore(self, sent: NoticesSent) -> None:
        self._group = replace(self._group, sent=sent)

    @property
    def last(self) -> table.Judged:
        assert self._last
        return self._last[2]

    def between_days(self, now: int) -> None:
        cut = self.at(now)
        self.sent.shut |= shut_days(cut)
        self.sent.late_untold = late_closes(cut)

    def at_the_open(self, now: int) -> None:
        self.between_days(now)
        cut = self.at(now)
        self._tell_of_late_closes(cut, self.sent.late_untold)
        self._tell(table.run(table.AT_THE_OPEN, cut), now)
        self.sent.shut.clear()

    def at_the_snap(self) -> None:
        self.sent.hidden_at_snap = list(self._publication.hidden)
        if self._group.rules.checks.switches.sees_silent_rates:
            self.sent.paces_at_snap = dict(self._group.prices.paces.by_pair)

    def before_maintenance(self, now: int) -> None:
        if self._closes_seen != self._group.prices.close_version:
            cut = self.at(now)
            self._tell_of_late_closes(cut, late_closes(cut))

    @exactly
    def untold(self, now: int) -> list[Note]:
        """The notices that the next open would send about the time since the close. It changes nothing."""
        cut = self.at(now)
        cut = replace(cut, sent=replace(self.sent, shut=self.sent.shut | shut_days(cut)))
        found = *notes_of_late(cut, late_closes(cut)), *table.run(table.AT_THE_OPEN, cut)
        return [note for note in found if isinstance(note, Note) and note.cause != "calendar_end"]

    def at(self, now: int) -> Cut:
        return replace(self._group, now=now)

    @exactly
    def awaited_closes(self, now: int, rates: Rates) -> list[AwaitedCloses]:
        return list(closes.awaited(self.at(now), rates))

    def _tell_of_late_closes(self, cut: Cut, late: dict[str, float]) -> None:
        if late:
            self._tell(list(notes_of_late(cut, late)), cut.now)
            self.sent.late_closes |= late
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
            self.sent.late_closes |= late_closes(self.at(now))
        if not last or moved or last[0] != rates:
            matrix.set_rates(rates.values)
            units = matrix.levels()
        elif is_close or now >= last[2].until or self._group.feeds:  # a gap can open at any time
            units = last[1]
        else:
            return last[1], last[2].verdict
        cut = replace(self._group, now=now, rates=rates, is_close=is_close)
        judged = table.judge(cut)
        # A held family has not applied its actions, so its prices may seem to jump.
        self._tell((note for note in judged.notes if not self._publication.is_held(note.family)), now)
        self._last = rates, units, judged
        if is_close:
            if self._publication.built_in.is_on:
                self.closing_doubts = closing_doubts.at_the_close(cut, judged)
            self.sent.late_closes.clear()
            self.sent.late_untold.clear()
            self.sent.hidden_at_snap, self.sent.paces_at_snap = [], {}
            self._last = None
        return units, judged.verdict
