"""What needs attention, worst first."""

import datetime as dt
from collections.abc import Collection, Iterable, Iterator

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.model.events import Reject
from streamcalc.core.model.reject_causes import cause_of_reject, is_listed_again, is_too_late
from streamcalc.desk.situation.due import DueItem, due_items
from streamcalc.desk.situation.remedies import OUTAGES, Remedies, Remedy
from streamcalc.desk.situation.shards import Shards, moment
from streamcalc.publish.messages import Coming
from streamcalc.publish.status.records import DUE_KINDS, Affected, Group, Hold, Report

LATE_SECONDS = 10
REJECT_LISTED_SECONDS = 3600
REJECT_URGENT_SECONDS = 900  # nothing clears a reject, so it must stop asking for a person by itself
_MOST_AFFECTED = 20
_AT_THE_CLOSE = "at the close of"
_TOLD_ELSEWHERE = (*DUE_KINDS, "parent")  # a parent's own doubt says if a person is needed
_WORST_FIRST = (
    "worker",
    "late",
    "host",
    "fault",
    "hold",
    "outage",
    "due",
    "doubt",
    "review",
    "list",
    "file",
    "refused",
    "action",
    "calendar",
    "reject",
    "override",
)


class Concern(Struct, frozen=True):
    kind: str
    cause: str
    reason: str
    remedies: list[Remedy]
    since: dt.datetime | None = None
    needs_person: bool = True
    subject: str = ""
    count: int = 0  # of indices
    affected: list[Affected] = []  # the first of them
    deadline: dt.datetime | None = None
    timezone: str | None = None  # of the deadline

    @property
    def weight(self) -> float:
        return max((each.weight or 0 for each in self.affected), default=0)


class Attention(Struct, frozen=True):
    """`gone` are the shards that have no worker. `unusable` has the indices that a bad action will hold."""

    shards: Shards
    remedies: Remedies
    gone: Collection[int]
    unusable: Iterable[Coming]
    now: float
    lack_of_room: str | None = None  # as we see the disk ourselves, which needs no worker
    names_all: bool = False  # and not just the first indices that a concern affects

    def due(self) -> list[DueItem]:
        return due_items(self.shards.reports, self.remedies)

    def concerns(self) -> list[Concern]:
        found = [*self._workers(), *self._troubles(), *self._due(), *self._actions(), *self._rejects()]
        found += [*self._files(), *self._lists()]
        outages = self._outages()
        for report in self.shards.reports:
            found += [*self._holds(report), *self._doubts(report, outages), *self._definitions(report)]
            found += self._overrides(report)
        return sorted(_merged(found, self._most_named), key=_worst_first)

    @property
    def _most_named(self) -> int | None:
        return None if self.names_all else _MOST_AFFECTED

    def _on(self, concern: Concern, families: Iterable[str], weight: float | None = 1) -> Concern:
        indices = [(index, name) for name in families for index in self.shards.indices_of(name)]
        affected = [Affected(index, name, weight) for index, name in indices[: self._most_named]]
        return replace(concern, count=len(indices), affected=affected)

    def _workers(self) -> Iterator[Concern]:
        shards = self.shards
        start = self.remedies.command(
            "Unless one is still starting, read the last one's log, and start another:", "run", indices="DIR"
        )
        if not shards.count:
            yield Concern("worker", "no_worker", "no worker is running: none has ever reported", [start])
        reports = {report.shard: report for report in shards.reports}
        for number in range(shards.count):
            pulse, heard = shards.pulses.get(number), shards.heard_at.get(number)
            if number in self.gone or not pulse:
                reason = f"no worker is running shard {number}, so it publishes no levels"
                concern = Concern("worker", "no_worker", reason, [start], moment(heard) if heard else None)
            elif pulse.overdue > LATE_SECONDS or pulse.is_behind:
                late = (
                    f"a cut is {pulse.overdue:.0f} seconds overdue" if pulse.overdue else "it is catching up"
                )
                reason = f"shard {number} is late: {late}, with {pulse.lag:,} records unread"
                advice = Remedy(
                    f"If the lag does not fall, read the log of {pulse.worker}, and check its CPU."
                )
                since = moment(pulse.written_at - pulse.overdue) if pulse.overdue else None
                concern = Concern("late", "late", reason, [advice], since)
            else:
                continue
            families = shards.families(reports[number]) if number in reports else ()
            yield self._on(concern, (family.name for family in families))

    def _troubles(self) -> Iterator[Concern]:
        """Vendors close their connections overnight, so a feed that is down is urgent only during a day."""
        pulses = [pulse for number, pulse in self.shards.pulses.items() if number not in self.gone]
        found = {cause: trouble for pulse in pulses for cause, trouble in pulse.troubles.items()}
        found |= {"disk": self.lack_of_room} if self.lack_of_room else {}
        is_open = any(group.is_open for report in self.shards.reports for group in report.groups)
        for feed in self.shards.feeds(self.now):
            for cause, trouble in feed.troubles.items():
                if trouble in found.get("feed", ""):
                    del found["feed"]
                reason = f"the feed {feed.name}: {trouble}"
                yield Concern("host", cause, reason, self.remedies.of_trouble(cause), subject=feed.name)
        for cause, trouble in found.items():
            reason = f"the feed is not ready: {trouble}" if cause == "feed" else trouble
            yield Concern(
                "host", cause, reason, self.remedies.of_trouble(cause), None, is_open or cause != "feed"
            )

    def _due(self) -> Iterator[Concern]:
        """What merely comes is only in the list of what is due, but for a calendar: one takes time to get."""
        for due in self.due():
            concern = Concern(
                "due",
                due.kind,
                due.what,
                due.remedies,
                due.since,
                due.needs_person,
                deadline=due.deadline,
                timezone=due.timezone,
            )
            if due.kind == "calendar_end":
                yield replace(concern, kind="calendar", subject=due.subject)
            elif due.needs_person:
                subject = due.families[0] if due.count == 1 else ""
                yield replace(self._on(concern, due.families, None), subject=subject, count=due.indices)

    def _holds(self, report: Report) -> Iterator[Concern]:
        for group in report.groups:
            for hold in group.holds:
                name = hold.family
                if hold.ends_by_itself:
                    concern = _lacking(hold)
                elif hold.is_fault:
                    mend = self.remedies.of_bad_action(hold.action) if hold.action else []
                    advice = "" if mend else "Send the event again with its id and the right terms. "
                    advice += "To go on without it:"
                    resume = self.remedies.command(advice, "resume", name, why="the event is waived")
                    reason = f"{name} is held, and cannot be calculated: {hold.reason}"
                    concern = Concern(
                        "fault", "cannot_calculate", reason, [*mend, resume], hold.since, subject=name
                    )
                else:
                    resume = self.remedies.command(
                        "To publish again:", "resume", name, why="the input is checked"
                    )
                    concern = Concern(
                        "hold", "hold", f"{name} is {hold.reason}", [resume], hold.since, subject=name
                    )
                yield self._on(concern, [name])
            if (more := group.held.count("1") - len({hold.family for hold in group.holds})) > 0:
                remedy = self.remedies.command("To list them:", "status")
                yield Concern(
                    "hold", "hold", f"{more:,} more families of {group.key}'s cut group are held", [remedy]
                )

    def _outages(self) -> dict[str, list[str]]:
        """By an outage's reason, the families of every shard whose levels it makes indicative now."""
        found: dict[str, set[str]] = {}
        for report in self.shards.reports:
            for group in filter(_is_cutting, report.groups):
                for doubt in (each for each in group.doubts if each.cause in OUTAGES and each.is_indicative):
                    affected = self.shards.all_affected(report, group, doubt)
                    found.setdefault(doubt.reason, set()).update(each.family for each in affected)
        return {reason: sorted(families) for reason, families in found.items()}

    def _doubts(self, report: Report, outages: dict[str, list[str]]) -> Iterator[Concern]:
        """A doubt about something that is due is told as that. Once that is done, it is only noted."""
        told = {due.kind for due in report.due if due.since}
        for group in report.groups:
            is_open, day = _is_cutting(group), group.last_cut_day or group.day
            for doubt in (each for each in group.doubts if each.cause not in told):
                to_hold = outages.get(doubt.reason, []) if is_open else []
                yield Concern(
                    "doubt",
                    doubt.cause,
                    doubt.reason if is_open else f"{_AT_THE_CLOSE} {group.last_cut_day}: {doubt.reason}",
                    self.remedies.of_doubt(doubt, day, is_open=is_open, to_hold=to_hold),
                    doubt.since,
                    doubt.is_indicative and not doubt.is_expected and doubt.cause not in _TOLD_ELSEWHERE,
                    doubt.subject,
                    doubt.count,
                    self.shards.all_affected(report, group, doubt) if self.names_all else doubt.affected,
                )
            if group.indicative and not group.doubts:  # the checks of release 0.1 give no reason for this
                reason = f"too few members have a price in {group.key}'s cut group"
                yield Concern("doubt", "coverage", reason, [Remedy("Check that the feed is running.")])

    def _definitions(self, report: Report) -> Iterator[Concern]:
        for name, why in report.refused.items():
            advice = "Mend the file and restart the workers. To see what they would refuse:"
            reason = f"the new definition of {name} was refused, and the stored one goes on: {why}"
            concern = Concern(
                "refused", "refused", reason, [self.remedies.command(advice, "check", "DIR")], subject=name
            )
            yield self._on(concern, [name], None)

    def _overrides(self, report: Report) -> Iterator[Concern]:
        for each in report.overrides:
            by = f" by {each.who}: {each.why}" if each.who else ""
            reason = (
                f"{each.symbol} is overridden at {each.price:f} until {each.until:%Y-%m-%d %H:%M} UTC{by}"
            )
            concern = Concern("override", "override", reason, [], each.since, False, each.symbol)
            yield self._on(concern, each.families, None)

    def _actions(self) -> Iterator[Concern]:
        held = {
            hold.family for r in self.shards.reports for g in r.groups for hold in g.holds if hold.is_fault
        }
        unusable = [each for each in self.unusable if each.family not in held]
        running = {family.name for family in self.shards.families()} if unusable else ()
        for coming in (each for each in unusable if each.family in running):
            for action in (each for each in coming.actions if each.action == "unusable"):
                reason = (
                    f"action {action.id} on {action.symbol} will stop levels on {action.ex_date}: "
                    f"{action.terms.get('problem')}"
                )
                remedies = self.remedies.of_bad_action(action)
                affected = [Affected(coming.index, coming.family, None)]
                yield Concern("action", "unusable", reason, remedies, None, True, action.symbol, 1, affected)

    def _files(self) -> Iterator[Concern]:
        for inbox, file in self.shards.failed_files():
            reason = f"{file.path} failed: {file.reason}"
            advice = Remedy(
                f"Read {file.report} on {inbox.host}. Put a good file of that name in {inbox.folder}; or "
                "deal with what the report lists, and remove the failed file."
            )
            yield Concern("file", "failed_file", reason, [advice], file.since, subject=file.path)

    def _lists(self) -> Iterator[Concern]:
        advice = Remedy("Save the vendor's latest list over the file of --symbols. The feed reads it again.")
        for each in self.shards.unlisted():
            yield Concern("list", "unlisted", each.reason, [advice], None, each.is_urgent, each.symbol)
        for feed in self.shards.coverages.values():
            if feed.broken_list:
                yield Concern("list", "broken_list", feed.broken_list, [advice])

    def _rejects(self) -> Iterator[Concern]:
        by_cause: dict[str, list[tuple[float, Reject]]] = {}
        for at, reject in self.shards.rejects:
            if self.now - at < REJECT_LISTED_SECONDS and not is_listed_again(reject):
                by_cause.setdefault(cause_of_reject(reject), []).append((at, reject))
        for cause, own in by_cause.items():
            at, last = own[-1]
            many = f"{len(own):,} events were rejected, the last" if len(own) > 1 else "an event was rejected"
            reason = f"{many} at {last}"
            # What came too late for a close needs a person as late input, for just as long as it stands.
            is_recent = any(self.now - t < REJECT_URGENT_SECONDS and not is_too_late(r) for t, r in own)
            concern = Concern(
                "reject", cause, reason, [self.remedies.of_rejects()], moment(own[0][0]), is_recent
            )
            yield self._on(concern, dict.fromkeys(r.family for _, r in own if r.family), None)


def _is_cutting(group: Group) -> bool:
    return group.is_open and group.last_cut_day == group.day


def _lacking(hold: Hold) -> Concern:
    """A derived family has no event to waive. If its parent is held, that is what needs a person."""
    advice = f"It goes on when {hold.parent} does." if hold.parent else "Send what it lacks, and it goes on."
    reason, remedies = f"{hold.family} is held: {hold.reason}", [Remedy(advice)]
    return Concern("fault", "cannot_calculate", reason, remedies, hold.since, not hold.parent, hold.family)


def _rank(c: Concern) -> int:
    """An outage spoils the levels of this minute, and a review that is still to come spoils none."""
    if c.kind == "doubt" and c.cause in OUTAGES and not c.reason.startswith(_AT_THE_CLOSE):
        return _WORST_FIRST.index("outage")
    return _WORST_FIRST.index("review" if c.cause == "review" else c.kind)


def _worst_first(c: Concern) -> tuple[float, ...]:
    deadline = c.deadline.timestamp() if c.deadline else 0
    return not c.needs_person, _rank(c), deadline, -c.weight, -c.count


def _merged(concerns: Iterable[Concern], most_named: int | None) -> list[Concern]:
    """Several groups and shards may meet the same trouble, and a jump at slightly different prices."""
    merged: dict[tuple[object, ...], Concern] = {}
    for concern in concerns:
        is_open_jump = concern.cause == "price_jump" and not concern.reason.startswith(_AT_THE_CLOSE)
        first = merged.setdefault(
            key := (concern.kind, concern.subject, is_open_jump or concern.reason), concern
        )
        if first is not concern:
            merged[key] = replace(
                first,
                since=min(filter(None, (first.since, concern.since)), default=None),
                needs_person=first.needs_person or concern.needs_person,
                count=first.count + concern.count,
                affected=[*first.affected, *concern.affected][:most_named],
            )
    return [replace(c, remedies=[each for each in c.remedies if each.advice]) for c in merged.values()]
