"""What `streamcalc action` would send, and what would come of it."""

from collections.abc import Iterator, Mapping
from datetime import date
from itertools import count
from typing import Any

from msgspec import Struct

from streamcalc.core.actions.announcements import Announcements, key_of, symbols_brought_in
from streamcalc.core.errors import InputError, StreamcalcError
from streamcalc.core.instants import rfc3339
from streamcalc.core.model.action_terms import Merger, Unusable
from streamcalc.core.model.events import Action, Event, Reject, Withdrawal
from streamcalc.core.model.members import Security
from streamcalc.core.model.records import Intervened, Notice, Output
from streamcalc.desk.commands.actions import wording
from streamcalc.desk.commands.actions.effects import Effect, effects
from streamcalc.desk.commands.actions.trial import ORIGIN, ShardCopy, copy_of
from streamcalc.desk.commands.proposal import Proposal, refusal, survey
from streamcalc.desk.commands.sending import run_time
from streamcalc.logs.log import Log
from streamcalc.publish.interventions import described

MOST_TRIED = 20  # families
_MOST_DAYS_AHEAD = 366


class Typed(Struct, frozen=True):
    """A withdrawal by its id needs no more than that."""

    symbol: str | None
    kind: str | None
    ex_date: date | None
    terms: Mapping[str, Any]
    id: str | None
    withdraws: bool


class Entry(Struct, frozen=True):
    """With `restate_from`, the calculator would reject the event as too late."""

    proposal: Proposal
    event: dict[str, Any]
    action: Action  # that is entered, or withdrawn
    replaced: Action | None
    remarks: list[str] = []
    effects: list[Effect] = []
    restate_from: date | None = None


async def look_up(log: Log, typed: Typed) -> Entry:
    shards, gone = await survey(log)
    now = run_time(shards)

    async def copies() -> list[ShardCopy]:
        return [await copy_of(log, report.shard, now) for report in shards.reports if report.groups]

    if not (found := await log.persist(copies)):
        raise StreamcalcError(f"no family is running {log.whereabouts}")
    return _Desk(found, Proposal(shards, gone, [])).entry(typed)


def _announcements(copies: list[ShardCopy]) -> Announcements:
    """Every shard reads every event. A family that was launched from a back-test has brought more."""
    markets = (copy.engine.market_of(name) for copy in copies for name in copy.engine.group_of)
    brought = {
        key: entry for each in markets if each.launch for key, entry in each.announcements.entries.items()
    }
    heard = copies[0].engine.market.announcements
    return Announcements(brought | heard.entries) if brought else heard


class _Desk:
    def __init__(self, copies: list[ShardCopy], proposal: Proposal) -> None:
        self._copies, self._proposal = copies, proposal
        self._groups = {name: group for copy in copies for name, group in copy.engine.group_of.items()}
        self._known = _announcements(copies)

    def entry(self, typed: Typed) -> Entry:
        for name in typed.terms.get("families", ()):
            if name not in self._groups:
                raise refusal("--families: there is no family named", name, self._groups)
        if typed.withdraws:
            old = self._to_withdraw(typed)
            event = {"type": "action", "id": old.id, "withdrawn": True}
            return self._tried(event, Withdrawal("action", old.id), old, old)
        assert typed.symbol and typed.kind
        head = {"id": typed.id or self._new_id(typed), "symbol": typed.symbol, "ex_date": str(typed.ex_date)}
        event = wording.event_of(head | {"action": typed.kind}, typed.terms, self._like(typed))
        action = wording.action_of(event)
        return self._tried(event, action, action, self._known.action(action.id))

    def _new_id(self, typed: Typed) -> str:
        first = f"{typed.kind}-{typed.symbol}-{typed.ex_date}"
        ids = (first if n == 1 else f"{first}-{n}" for n in count(1))
        return next(each for each in ids if key_of(Withdrawal("action", each)) not in self._known.entries)

    def _actions(self) -> list[Action]:
        return [entry.event for entry in self._known.entries.values() if isinstance(entry.event, Action)]

    def _securities(self, families: list[str]) -> Iterator[Security]:
        for name in families:
            if (group := self._groups[name]).symbols():
                basket = group.basket(name)
                yield from basket.closing()[0].securities
                yield from (member.security for member in basket.reserves)

    def _entrants(self) -> Iterator[Security]:
        events = (entry.event for entry in self._known.entries.values() if entry.event)
        return (member.security for event in events for member in event.entrants)

    def _like(self, typed: Typed) -> set[Security]:
        """Those whose exchange, currency and country an entrant has, unless it is given its own."""
        if typed.kind == "add":
            return set(self._securities(typed.terms.get("families") or list(self._groups)))
        if not typed.terms.keys() & {"child", "joins"}:
            return set()
        symbols = {typed.symbol}
        for rename in reversed(self._known.renames):
            symbols |= {rename.symbol} if rename.new_symbol in symbols else set()
        everyone = *self._securities(list(self._groups)), *self._entrants()
        if not (parents := {each for each in everyone if each.symbol in symbols}):
            raise self._unknown(str(typed.symbol), None)
        return parents

    def _unknown(self, symbol: str, families: tuple[str, ...] | None) -> InputError:
        real = {each.symbol for each in self._securities(list(families or self._groups))}
        real.update(*(symbols_brought_in(e.event) for e in self._known.entries.values() if e.event))
        who = f"none of {', '.join(families)}" if families else "no family"
        return refusal(f"{who} holds", symbol, real - {symbol})

    def _to_withdraw(self, typed: Typed) -> Action:
        def fits(action: Action) -> bool:
            return (
                typed.symbol in (None, action.symbol)
                and typed.ex_date in (None, action.ex_date)
                and (typed.kind in (None, action.kind) or isinstance(action.terms, Unusable))
            )

        if typed.id:
            if not (known := self._known.action(typed.id)):
                raise refusal("--id: there is no action", typed.id, (each.id for each in self._actions()))
            if not fits(known):
                raise InputError(f"--id: that is another action: {described(known)}")
            return known
        if len(found := list(filter(fits, self._actions()))) == 1:
            return found[0]
        if found:
            raise InputError("several actions fit, so give one's --id:", *map(described, found))
        if own := [described(each) for each in self._actions() if each.symbol == typed.symbol]:
            raise InputError(f"{typed.symbol} has no such action. It has:", *own[-10:])
        raise refusal("there is no action on", str(typed.symbol), (each.symbol for each in self._actions()))

    def _tried(self, event: dict[str, Any], new: Event, action: Action, old: Action | None) -> Entry:
        if new == old:
            return Entry(self._proposal, {}, action, old)
        if old and (stamped := self._known[old].ts) > max(copy.engine.now for copy in self._copies):
            raise StreamcalcError(
                f"{old} is stamped {rfc3339(stamped)}, and only a later event replaces it: wait until then"
            )
        told = [copy.take(new) for copy in self._copies]
        borne = [sorted({n for o in own if isinstance(o, Intervened) for n in o.families}) for own in told]
        at_once, names = [each for own in told for each in own], {name for own in borne for name in own}
        listed = [family for family in self._proposal.shards.families() if family.name in names]
        proposal = Proposal(self._proposal.shards, self._proposal.gone, listed)
        if late := [o.reason for o in at_once if isinstance(o, Reject) and o.family and o.origin == ORIGIN]:
            first = min(each.ex_date for each in (action, old) if each)
            return Entry(proposal, event, action, old, list(dict.fromkeys(late)), restate_from=first)
        _refuse_if_rejected(at_once)
        if new is action and not old and not names:
            self._refuse_as_idle(action)
        remarks, found = [*self._remarks(action)] if new is action else [], list[Effect]()
        room = MOST_TRIED
        for copy, own in zip(self._copies, borne, strict=True):
            if tried := own[:room]:
                room -= len(tried)
                found += self._effects(copy, tried, new, action, remarks)
        found.sort(key=lambda effect: effect.index)
        return Entry(proposal, event, action, old, list(dict.fromkeys(remarks)), found)

    def _refuse_as_idle(self, action: Action) -> None:
        start = min(self._groups[name].timetable.start for name in action.families or self._groups)
        if action.ex_date <= start:
            raise InputError(
                f"--ex-date: must be after the start date, {start}, whose members already show it"
            )
        raise self._unknown(action.symbol, action.families)

    def _remarks(self, action: Action) -> Iterator[str]:
        for other in self._actions():
            is_beside = (other.symbol, other.ex_date) == (action.symbol, action.ex_date)
            if is_beside and other.id != action.id:
                yield f"It comes beside {described(other)}. To amend that instead, give --id {other.id}."
        if isinstance(terms := action.terms, Merger) and not terms.joins:
            real = {symbol for group in self._groups.values() for symbol in group.symbols()}
            if terms.acquirer not in real:
                unheld = refusal("no family holds", terms.acquirer, real)
                yield f"The acquirer is taken for an outsider, since {unheld}."

    def _effects(
        self, copy: ShardCopy, families: list[str], new: Event, action: Action, remarks: list[str]
    ) -> list[Effect]:
        """Adds to `remarks` what vendors would be told of it. Raises if the calculator could not apply it."""
        today = min(self._groups[name].timetable.day for name in families)
        if (action.ex_date - today).days > _MOST_DAYS_AHEAD:
            remarks.append("Its ex-date is over a year away, so its effect is not worked out.")
            return []
        baseline = [Withdrawal("action", action.id)] if new is action else []
        without, usual = copy.ahead(families, baseline, action.ex_date)
        with_it, told = copy.ahead(families, [new], action.ex_date)
        _refuse_if_rejected(told)
        anyway = {each.reason for each in usual if isinstance(each, Notice)}
        notices = (each.reason for each in told if isinstance(each, Notice) and each.reason not in anyway)
        remarks += (f"Vendors will be told: {reason}" for reason in notices if action.id in reason)
        acquirer = getattr(action.terms, "acquirer", action.symbol)
        named, found = {action.symbol, acquirer, *symbols_brought_in(action)}, list[Effect]()
        for name in families:
            if fault := with_it[name].fault:
                remarks.append(f"{name} cannot be calculated on {with_it[name].day}: {fault}")
            else:
                found += effects(without[name], with_it[name], named)
        return found


def _refuse_if_rejected(outputs: list[Output]) -> None:
    if rejects := [each for each in outputs if isinstance(each, Reject) and each.origin == ORIGIN]:
        family, reason = rejects[0].family, rejects[0].reason.removeprefix("id: ")
        reason = reason.replace('"distinct": true', "--distinct")
        what = "it is a duplicate" if " repeats " in reason else f"it would hold {family}"
        raise StreamcalcError(f"nothing was sent, since {what}: {reason}")
