"""Decides what of a file is sent, and judges what is not. It does no I/O."""

import re
from collections import Counter
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any, NamedTuple

from streamcalc.core.actions.duplicates import twins
from streamcalc.core.errors import InputError
from streamcalc.core.instants import instant, rfc3339
from streamcalc.core.limits import LONG_PAST_DAYS, MAX_GAP_DAYS
from streamcalc.core.model.action_terms import Unusable
from streamcalc.core.model.events import Action, FileSent, Rebalance, Reject, Withdrawal
from streamcalc.desk.files.bearing import Bearing
from streamcalc.desk.files.daily_lists import is_overtaken, no_longer_listed
from streamcalc.desk.files.earlier import Earlier, Entry
from streamcalc.desk.files.receipt import NotTaken, Receipt
from streamcalc.desk.files.stamping import TICKS, Stamps, day_of, own_time
from streamcalc.formats.events.single_event import read_event, rejected_trade, summary
from streamcalc.importers.known_files import Found, KnownFile, Unread

_DATED = ("close", "settlement", "fixing")  # an interest rate may be in force long after its date
_MOST_NAMED = 10
_FEW = 10  # rows


class Outgoing(NamedTuple):
    ts: int
    place: str
    event: dict[str, Any]
    read: object  # as the engine will have it; None if it is sent only to be rejected
    families: set[str]


@dataclass
class Plan:
    file: KnownFile
    receipt: Receipt
    events: list[Outgoing] = field(default_factory=list)
    times: set[int] = field(default_factory=set)  # its own, under the event clock
    first_sent: Entry | None = None  # if it is a repeat
    is_renewed: bool = False  # a repeat that is recorded again
    is_copy: bool = False  # of another that is sent with it


@dataclass(frozen=True)
class Planner:
    """`today` is the first day that some family has yet to close, if that is known."""

    stamps: Stamps
    today: date | None
    bearing: Bearing
    earlier: Earlier
    signature: dict[str, str]  # who, and perhaps why

    def _days_ago(self, days: int) -> date:
        return self.today - timedelta(days) if self.today else date.min

    def plan(self, file: KnownFile) -> Plan:
        """Raises InputError if none of it may be sent."""
        plan = Plan(file, Receipt(file.path, file.kind.title, notes=list(file.warnings)))
        plan.first_sent = self.earlier.files.get(file.digest)
        if (
            plan.first_sent
            and not file.kind.has_times
            and self._has_cut_since(self.earlier.last_sent[file.digest])
        ):
            plan.is_renewed = True  # NSE's list may be the same for days, and a family may ask for one daily
            plan.receipt.notes.append("It counts as today's file of actions.")
        if file.kind.name == "bhavcopy" and not plan.first_sent:
            self._check_whole(plan)
        timed, last = [], 0
        for found in self._as_amended(plan, self._recent(plan)):
            try:
                own = own_time(file, found.event)
            except InputError as error:
                self._refuse(plan, found, summary(error))
            else:
                timed.append((last := own or last, own, found))  # one without a time stays behind the last
        for _, own, found in sorted(timed, key=lambda each: each[0]):
            self._add(plan, found, own)
        self._note_times(plan, [own for _, own, found in timed if own and found.event.get("type") in TICKS])
        return plan

    def _has_cut_since(self, ts: int) -> bool:
        cuts = (family.group.last_cut for family in self.bearing.families.values())
        return any(cut and instant(cut) > ts for cut in cuts)

    def _recent(self, plan: Plan) -> list[Found]:
        """Without what is long past. A file's latest prices always go, since a restatement may need them."""
        found = plan.file.found
        days = [day_of(each.event) if each.event.get("type") in _DATED else None for each in found]
        first = min(self._days_ago(LONG_PAST_DAYS), max(filter(None, days), default=date.min))
        if not plan.file.kind.has_times:  # a list of actions, of which the engine forgets the oldest
            days, first = [day_of(each.event) for each in found], self._days_ago(MAX_GAP_DAYS)
        kept = [each for each, day in zip(found, days, strict=True) if not day or day >= first]
        if old := len(found) - len(kept):
            plan.receipt.notes.append(f"Left out as long past: {old:,} of before {first}.")
        return kept

    def _as_amended(self, plan: Plan, recent: list[Found]) -> list[Found]:
        """Of NSE's daily lists the latest stands. An action whose ex-date it moves is withdrawn."""
        if plan.first_sent:
            return recent
        file, notes = plan.file, plan.receipt.notes
        kept = [each for each in recent if not is_overtaken(file, each, self.earlier)]
        if left := len(recent) - len(kept):
            notes.append(f"Left out, since the list of {self.earlier.latest_list} stands: {left:,}.")
        for action, moved in no_longer_listed(file, self.earlier):
            if moved:
                notes.append(f"{action} is withdrawn: it now goes ex on {moved.event['ex_date']}.")
                withdrawal = {
                    "type": "action",
                    "id": action.id,
                    "withdrawn": True,
                    "listed_on": str(file.listed_on),
                }
                kept.insert(0, Found(moved.place, withdrawal))
            elif families := self.bearing.holders(action.symbol, action.ex_date):
                why = "it is no longer listed, and stands until `streamcalc action --withdraw` removes it"
                self.not_taken(plan, Reject(str(file.path), why).of(action), families)
        return kept

    def _note_times(self, plan: Plan, tick_times: list[int]) -> None:
        if self.stamps.clock == "wall" and not plan.first_sent:
            if past := [ts for ts in tick_times if ts < self.stamps.now]:
                plan.receipt.notes.append(
                    f"Ticks kept their own times, since a price is as old as its trade: {len(past):,}, up to "
                    f"{rfc3339(max(past))}."
                )
            if any(event.get("type") == "heartbeat" for event in plan.file.events):
                plan.receipt.notes.append("Heartbeats were left out: the wall clock needs none.")

    def _add(self, plan: Plan, found: Found, own: int | None) -> None:
        stamps = self.stamps._replace(now=plan.first_sent.ts) if plan.first_sent else self.stamps
        ts = stamps.of(found.event, own)
        event = found.event | {"ts": rfc3339(ts)}
        if event.get("type") not in (*TICKS, *_DATED, "rate", "heartbeat"):
            event |= {key: value for key, value in self.signature.items() if not event.get(key)}
        try:
            read: object = read_event(event)[1]
        except InputError as error:
            self._refuse(plan, found, summary(error))
            if not rejected_trade(event):  # which the calculator must know of, since a TWAP will lack it
                return
            read = None
        if own and read and self.stamps.clock == "event":
            plan.times.add(own)
        if event["type"] == "heartbeat" or isinstance(read, FileSent):
            return
        families = self.bearing.of(event, read)
        if isinstance(read, Action | Rebalance | Withdrawal) and not plan.first_sent:
            if own is None and self.stamps.clock == "event" and (versions := self.earlier.versions(read)):
                event["ts"] = rfc3339(ts := max(ts, versions[-1].ts))  # which that partition has passed
            if self._is_superfluous(plan, found, read, ts, families):
                return
            self.earlier.add(Entry("", -1, ts, ts, read, str(event.get("listed_on", ""))))
        if isinstance(read, Action | Rebalance):
            self.bearing.expect(read)
        if isinstance(read, Action) and isinstance(read.terms, Unusable):  # it is sent, to hold its families
            self.not_taken(plan, Reject(found.place, read.terms.problem).of(read), families)
            read = None
        plan.events.append(Outgoing(ts, found.place, event, read, families))

    def _is_superfluous(
        self, plan: Plan, found: Found, read: Action | Rebalance | Withdrawal, ts: int, families: set[str]
    ) -> bool:
        versions, is_failure = self.earlier.versions(read), False
        if versions and versions[-1].event == read:
            return False
        if versions and versions[-1].listed_on and plan.file.listed_on:
            return False  # a later list may take back what an earlier one changed
        if not plan.file.kind.has_times and any(each.event == read for each in versions):
            why = "it was sent before, and has been amended or withdrawn since, which stands"
        elif versions and versions[-1].ts > ts:
            why = f"a later version stands, which is stamped {rfc3339(versions[-1].ts)}"
            is_failure = all(each.event != read for each in versions)
        elif not versions and isinstance(read, Action) and (twin := self._twin(read, families)):
            why = f'it is known already, as {twin.id}; if it is another, send it with "distinct": true'
        else:
            return False
        self.not_taken(plan, Reject(found.place, why).of(read), families, can_fail=is_failure)
        return True

    def _actions_on(self, symbol: str, ex_date: date) -> list[Action]:
        coming = (a for a in self.bearing.coming.values() if (a.symbol, a.ex_date) == (symbol, ex_date))
        return [
            *self.earlier.actions_on(symbol, ex_date),
            *(a for a in coming if not self.earlier.versions(a)),
        ]

    def _twin(self, action: Action, families: set[str]) -> Action | None:
        """The same action under another id, for every family that this one bears on."""
        currency = "INR" if action.symbol in self.bearing.on_nse else None
        for twin in twins(action, self._actions_on(action.symbol, action.ex_date), currency):
            is_for_all = twin.families is None and bool(self.earlier.versions(twin))
            if is_for_all or (twin.families and twin.families == action.families):
                return twin
            if twin.families is None and len(self.bearing.holders(action.symbol)) == 1:
                return twin  # known only as coming to that family, which does not say whom else it is for
        return None

    def _refuse(self, plan: Plan, found: Found, reason: str) -> None:
        reject, event = Reject(found.place, reason).of(found.event), found.event
        is_of_one_symbol = bool(reject.symbol) and not event.get("families")
        self.not_taken(
            plan, reject, self.bearing.of(event), may_bear=not (is_of_one_symbol and self.bearing.is_known)
        )

    def not_taken(
        self, plan: Plan, reject: Reject, families: set[str], *, can_fail: bool = True, may_bear: bool = False
    ) -> None:
        indices = self.bearing.indices(families)
        plan.receipt.not_taken.append(
            NotTaken(str(reject), indices, can_fail and (bool(indices) or may_bear))
        )

    def judge_unread(self, plan: Plan) -> None:
        """After every file is planned, since another may name an entrant, or give the action by hand."""
        for line in plan.file.unread:
            day, symbol = line.day, line.symbol
            reason = f"not understood: {line.reason}: {line.text[:200]!r}" + (f", ex {day}" if day else "")
            is_old = bool(day and day < self._days_ago(LONG_PAST_DAYS))
            if by_hand := self._entered_by_hand(line):
                reason += f"; {by_hand} stands for it"
            elif is_old:
                reason += "; it is long past"
            families = self.bearing.holders(symbol, day) if symbol else set()
            may_bear = not symbol or (plan.file.kind.has_times and not self.bearing.is_known)
            reject = Reject(line.place, reason, symbol=symbol)
            self.not_taken(plan, reject, families, can_fail=not (by_hand or is_old), may_bear=may_bear)
        if plan.file.unread and not self.bearing.is_known:
            plan.receipt.notes.append(
                "Send it again once a worker is up, to hear which of these lines matter."
            )

    def _entered_by_hand(self, line: Unread) -> Action | None:
        """One of the line's symbol and ex-date that no export gave. A dividend stands only for a dividend."""
        if not (line.symbol and line.day):
            return None
        for each in self._actions_on(line.symbol, line.day):
            is_listed = each.id.startswith("NSE:") and len(self.earlier.versions(each)) < 2
            if not is_listed and (
                each.kind != "dividend" or re.search("div|distrib", line.text, re.IGNORECASE)
            ):
                return each
        return None

    def _check_whole(self, plan: Plan) -> None:
        """A bhavcopy that was cut at the end of a row is short, and lacks just the members that sort last."""
        events = plan.file.events
        symbols = [event["symbol"] for event in events if event["date"] == events[-1]["date"]]
        if not (lacking := sorted(self.bearing.on_nse.difference(symbols))):
            return
        named = ", ".join(lacking[:_MOST_NAMED]) + (
            f" and {len(lacking[_MOST_NAMED:])} more" if lacking[_MOST_NAMED:] else ""
        )
        usual = self.earlier.last_count("bhavcopy")
        is_short = _FEW <= len(symbols) <= min(0.9 * usual, usual - _FEW)
        if is_short and symbols[-1] == max(symbols) and max(self.bearing.on_nse) > symbols[-1]:
            raise InputError(
                f"{plan.file.path}: looks cut short: it stops at {symbols[-1]}, with no close for {named}, "
                f"and has {len(symbols):,} closes where the last bhavcopy had {usual:,}"
            )
        plan.receipt.notes.append(f"It has no close for {named}.")


def tally(plan: Plan, taken: list[Outgoing], bearing: Bearing) -> None:
    receipt = plan.receipt
    receipt.knows_members = bearing.is_known
    receipt.sent = Counter(each.event["type"] for each in taken)
    receipt.bearing = sum(bool(each.families) for each in taken)
    receipt.indices = bearing.indices({name for each in taken for name in each.families})
    for each in taken:
        if each.families and isinstance(read := each.read, Action | Rebalance):
            when = f"ex {read.ex_date}" if isinstance(read, Action) else f"after {read.date}"
            receipt.announced[f"{read}, {when}"] = bearing.indices(each.families)
