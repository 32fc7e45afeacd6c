"""The day of some derived families. A cut goes: parents' levels, holds, forms, status, records, resets."""

from collections.abc import Collection, Hashable, Sequence
from datetime import date
from functools import cached_property, partial

import numpy as np

from streamcalc.core.actions.announcements import Announced
from streamcalc.core.derived.chains import Chain, Wiring
from streamcalc.core.derived.closing import Closing
from streamcalc.core.derived.formula import Base, from_the_close
from streamcalc.core.derived.late_input import Used, UsedInput
from streamcalc.core.derived.layout import Layout, Valued
from streamcalc.core.derived.our_parents import OurParents
from streamcalc.core.derived.outside_parents import OutsideParents
from streamcalc.core.derived.parts import as_closed, taken_apart
from streamcalc.core.derived.quotes import Quotes
from streamcalc.core.derived.resetting.hedges import Hedges, ValuedLegs
from streamcalc.core.derived.resetting.members import ParentsMembers
from streamcalc.core.derived.saved import SavedChains, SavedDerived
from streamcalc.core.derived.verdicts import Verdicts
from streamcalc.core.derived.view import DerivedView
from streamcalc.core.exact import ZERO, Mask, from_units
from streamcalc.core.groups.cut_group import AnyGroup, CutGroup
from streamcalc.core.groups.doubts import WEIGHT_SLACK, guessed_days, listed, shut_day_reason
from streamcalc.core.groups.publication import TOO_LARGE
from streamcalc.core.instants import NEVER
from streamcalc.core.market.jump_filter import When
from streamcalc.core.market.market import Market
from streamcalc.core.model.catalog import Catalog
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.events import Action, Fixing, InterestRate, TimedEvent
from streamcalc.core.model.records import Changed, Levels, Notice, NoticeCause, Output, Struck
from streamcalc.core.model.ticks import Ticks


class DerivedGroup(CutGroup[SavedDerived]):
    why_no_rebalance = "a derived family has no members to rebalance"

    def __init__(self, families: dict[str, Family], market: Market, out: list[Output]) -> None:
        super().__init__(families, market, out)
        self.wiring = wiring = Wiring(families)
        self.ours = OurParents(wiring.ours)
        self.outside = OutsideParents(wiring.outside, market, self.timetable, self.rules.checks)
        self.chains = [Chain(Base(self.timetable.start, index.level)) for index in wiring.indices]
        self.waiting: date | None = None  # a day whose close waits for a parent's
        self.last_cut: tuple[Valued, Layout] | None = None  # for as long as it can be viewed
        self._members = ParentsMembers(wiring, self.timetable, self.publication)
        self._hedges = Hedges(wiring, self.rules, market, self.timetable, self.publication)
        self._closing = Closing(wiring, self.publication)
        self._verdicts = Verdicts(wiring, self.publication.built_in)
        self._used = UsedInput(self.publication, market.interest_rates)
        self._layout: Layout | None = None
        self._heard_at: int | None = None  # of a parent's close, or else notice, that is being passed on
        self._holds_seen: tuple[object, ...] = ()
        self._has_opened = self._is_calm = False

    @classmethod
    def shared_by(cls, name: str, family: Family) -> Hashable:
        return family.schedule, family.start.date, family.checks

    def requires(self) -> Collection[str]:
        return self.wiring.ours

    def follow(self, parents: Sequence[AnyGroup]) -> None:
        self.ours.follow(parents)
        self._members.follow(parents)

    def start(self, catalog: Catalog) -> None:
        """Its chains begin as the first day opens, when the parents' closes of the start date are known."""

    def save(self) -> SavedDerived:
        families, ours = {}, set(self.wiring.ours)
        for name, family in self.families.items():
            families[name] = SavedChains(
                self.publication.saved(name),
                self.chains[self.publication.rows[name]],
                {parent: self.ours.saved(parent) for parent in family.parents if parent in ours},
                {key[0]: self.outside.saved(key) for key in family.outside_parents.items()},
                self._used.by_family.get(name, ()),
            )
        return SavedDerived(
            self.timetable.saved(),
            families,
            self._has_opened,
            self.waiting,
            self._members.saved(),
            self._hedges.saved(),
        )

    def _restore(self, saved: SavedDerived) -> None:
        self._has_opened, self.waiting = saved.has_opened, saved.waiting
        self._members.restore(saved.members)
        self._hedges.restore(saved.rates)
        for name, family in self.families.items():
            own = saved.families[name]
            self.chains[self.publication.rows[name]] = own.chains
            self.ours.restore(own.parents)
            for symbol, price in own.prices.items():
                self.outside.restore((symbol, family.start.prices[symbol]), price)
            if own.used:
                self._used.by_family[name] = own.used

    def view(self) -> DerivedView:
        return DerivedView(self)

    # Input

    @cached_property
    def _holders(self) -> dict[str, list[str]]:
        holders: dict[str, list[str]] = {}
        for name, family in self.families.items():
            for symbol in family.outside_parents:
                holders.setdefault(symbol, []).append(name)
        return holders

    def holders(self, symbol: str) -> list[str]:
        return self._holders.get(symbol, [])

    def concerned(self, symbol: str) -> list[str]:
        return self.holders(symbol)

    def confirmed_by(self, name: str) -> list[str]:
        return [each for each, family in self.families.items() if family.derives_with(name)]

    def take_confirm(self, name: str) -> None:
        self.chains, self._layout = self._closing.confirmed(name, self.chains), None

    def resume(self, name: str, now: int, reason: str) -> None:
        super().resume(name, now, reason)
        self._check_holds(now)

    def handle(self, timed: TimedEvent) -> None:
        if isinstance(timed.event, InterestRate):
            self._used.take_rate(timed.event.name, timed.event.date)
        elif isinstance(timed.event, Fixing) and self._hedges.rows:
            self._used.take_fixing(timed.event)
            self._hedges.forget_fixings()
            if self._has_opened:
                self._sell_forward()

    def _sell_forward(self, closed: date | None = None) -> None:
        if (chains := self._hedges.sold(self.chains, self._members, closed)) is not self.chains:
            self.chains, self._layout = chains, None

    def announced(self, timed: TimedEvent, key: str, new: Announced | None, old: Announced | None) -> None:
        self._members.announced(key, [each for each in (old, new) if isinstance(each, Action) and new != old])

    def take_closes(self, closes: Ticks) -> None:
        if self._holders and len(late := closes[closes.close_days <= self.timetable.last_day.toordinal()]):
            names = self.market.prices.symbols.names
            columns = late.slot.tolist(), late.close_days.tolist(), late.low.tolist()
            for slot, day, price in zip(*columns, strict=True):
                if names[slot] in self._holders:
                    self._used.take_close(names[slot], date.fromordinal(int(day)), price)

    def receive(self, record: Levels | Notice) -> None:
        timetable = self.timetable
        if isinstance(record, Levels):
            today = self.waiting or (timetable.day if timetable.is_open else timetable.last_day)
            self.ours.receive(record, today if self._has_opened else timetable.start)
            for row in self._members.receive(record):
                if self._layout and self.chains[row].base.parents:
                    self._layout.put(row, self.chains[row])
        else:
            self._check_holds(record.ts)
        if record.close if isinstance(record, Levels) else self._heard_at is None:
            self._heard_at = record.ts

    def caught_up(self) -> None:
        heard_at, self._heard_at = self._heard_at, None
        if self.waiting and heard_at is not None:
            self._close_if_ready(max(heard_at, self.timetable.last_close_at))

    # The day

    def prepare(self) -> None:
        if self._has_opened and not self.waiting:
            self._laid_out(self.timetable.day)

    def _laid_out(self, day: date) -> Layout:
        if not (self._layout and self._layout.day == day and self._layout.is_current):
            rates = self.market.interest_rates
            self._layout = Layout(
                self.wiring, self.chains, day, self.timetable.days, rates, self._members.dividends
            )
        return self._layout

    def _check_holds(self, now: int, unclosed: Collection[str] = ()) -> None:
        """Holds each family that has a held parent, or one without a close, or a form that cannot be made."""
        publication = self.publication
        if not self._has_opened:
            return
        day = self.waiting or self.timetable.day
        layout = self._laid_out(day)
        is_due = bool(self.waiting) or self.timetable.is_open  # until then, what a form lacks may yet come
        if unclosed or self._holds_seen != (
            layout,
            is_due,
            self.ours.holds_version,
            publication.holds_version,
        ):
            why = {parent: f"its parent {parent} has no close for {day}" for parent in unclosed}
            why |= {parent: f"its parent {parent} is held" for parent in self.ours.held()}
            for name, family in self.families.items():
                inherited = next(filter(None, map(why.get, family.parents)), None) if why else None
                own = layout.faults.get(name) if is_due or name in publication.faults else None
                if publication.faults.get(name) != TOO_LARGE:
                    publication.fail(name, now, inherited or own)
            self._holds_seen = layout, is_due, self.ours.holds_version, publication.holds_version

    def step(self, now: int) -> None:
        if now >= self.timetable.opens_at and not self.timetable.is_open:
            if self.waiting:
                self._strike(now)
            self._check_holds(now)  # so that the open tells of no hold that has ended
        super().step(now)

    def _open(self, now: int) -> list[int]:
        timetable, publication, self.last_cut = self.timetable, self.publication, None
        if not self._has_opened:
            self._has_opened, inner = True, self.wiring.inner
            inner.set_levels(np.arange(len(inner.units)), publication.previous_closes[self.wiring.inner_rows])
            quotes, lacking = self._quotes(), self.ours.without_close(timetable.start)
            self.chains, self._layout = self._closing.started(self.chains, quotes, lacking, now), None
            self._sell_forward()
        self.ours.turn_to(timetable.day)
        self._members.forget_counted(self.chains)  # only now, since the last close could still be viewed
        self.outside.begin_day()
        self._tell_of_outside_input(now)
        for reason in guessed_days(timetable, self.rules.checks.switches):
            for name in self.families:
                publication.notice(name, now, "calendar_end", reason)
        return [len(index.parents) for index in self.wiring.indices]

    def _tell_of_outside_input(self, now: int) -> None:
        """Prices of days that were not calculated, and official closes that came after ours."""
        if not self._holders:
            return
        day, shut = self.timetable.last_day, self.outside.shut_days()
        official = self.outside.official_closes(day)
        for name, family in self.families.items():
            if own := {symbol: dated for symbol, dated in shut.items() if name in self._holders[symbol]}:
                self.publication.notice(
                    name, now, "shut_day", shut_day_reason(own, self.schedule.calendar_names)
                )
            if late := self._used.late_closes(name, day, official):
                prices = [listed(f"{p} at {late[p]:f}" for p in i.parents if p in late) for i in family.index]
                text = f"came after the close of {day}, on another price; a restatement can put that right"
                reasons = [each and f"the official close of {each} {text}" for each in prices]
                self.publication.notice(name, now, "late_close", reasons)

    def _quotes(self, *legs: Quotes) -> Quotes:
        return Quotes.joined([self.ours.quotes, self.outside.quotes, self.wiring.inner, *legs])

    def _refresh(self, when: When, *, is_close: bool) -> None:
        if jumped := self.outside.refresh(when, is_close=is_close):
            own = (listed(filter(None, map(jumped.get, i.parents)), "; ") for i in self.wiring.indices)
            self._tell(when.now, "price_jump", dict(enumerate(own)))
        if self._hedges.rows:
            layout = self._laid_out(self.timetable.day)
            self._tell(when.now, "fx_jump", self._hedges.refresh(layout, when, is_close=is_close))

    def _tell(self, now: int, cause: NoticeCause, reasons: dict[int, str]) -> None:
        for name in dict.fromkeys(self.wiring.family_of[row] for row, text in reasons.items() if text):
            rows = self.publication.rows[name]
            self.publication.notice(
                name, now, cause, [reasons.get(n, "") for n in range(rows.start, rows.stop)]
            )

    def _value(self, layout: Layout, *, is_close: bool) -> tuple[Valued, ValuedLegs]:
        legs = self._hedges.value(layout, self.chains, is_close=is_close)
        built_in, quotes = self.publication.built_in, self._quotes(legs.quotes)
        if self.publication.hidden:  # the publication gives the reason
            quotes.doubted[:] = True
        material = float(self.rules.checks.material) - WEIGHT_SLACK if built_in.is_on else 0
        valued = layout.value(self.chains, quotes, built_in.doubted | legs.doubted, material)
        self.last_cut = valued, layout
        return valued, legs

    def _cut(self, now: int) -> None:
        self._refresh(When(now, self.timetable.last_close_at), is_close=False)
        self._check_holds(now)
        layout = self._laid_out(self.timetable.day)
        valued, legs = self._value(layout, is_close=False)
        self.publication.levels(
            now, valued.units, self._verdicts.of(valued, layout, legs.doubts, with_gaps=True)
        )
        live, near = self.publication.live, layout.near_a_reset(valued.quotes)
        at_zero = layout.can_end & (valued.units == 0) & live
        self._is_calm = not (len(near) or at_zero.any())
        if not self._is_calm:
            self.chains = self.chains.copy()  # the cut keeps its own
            for row in np.flatnonzero(at_zero & valued.firm).tolist():
                self._note_rebased(now, row, valued, layout, ends=True)
            self._end(now, at_zero & valued.firm, layout)
            self._reset(now, near[(live & valued.firm & ~at_zero)[near]].tolist(), valued, layout)

    def _note_rebased(
        self, now: int, row: int, valued: Valued, layout: Layout, *, ends: bool = False
    ) -> None:
        """The close will be chained from here, and so will not show the day's move so far."""
        form, series = layout.laid(row, valued.chains[row]), self.series[row]
        points = taken_apart(self.wiring, layout, valued, row, form, ends=ends).points
        self.publication.emit(Changed(now, layout.day, series.family, {series.id: points}))

    def _end(self, now: int, at_zero: Mask, layout: Layout) -> None:
        rows = np.flatnonzero(at_zero).tolist()
        for row in rows:
            self.chains[row] = Chain(Base(layout.day, ZERO), is_zero=True)
            layout.put(row, self.chains[row])
        self._tell(now, "zero", dict.fromkeys(rows, "the level has reached 0, and stays there"))

    def _reset(self, now: int, rows: list[int], valued: Valued, layout: Layout) -> None:
        reasons = {}
        for row in (row for row in rows if layout.is_reset(row, self.chains[row], valued.quotes)):
            self._note_rebased(now, row, valued, layout)
            chain, inputs = self.chains[row], self.wiring.inputs(row, valued.quotes)
            level, [(parent, reached)] = layout.form(row, chain).level(inputs), inputs.items()
            self.chains[row] = Chain(from_the_close(layout.terms(row, chain.base), level, inputs))
            layout.put(row, self.chains[row])
            shown = from_units(int(valued.units[row]), self.series[row].decimals)
            move = f"{parent} has moved from {chain.base.parents[0]:f} to {reached:f}"
            reasons[row] = f"the index is reset at {shown:f}: {move}"
        self._tell(now, "reset", reasons)

    def quiet_before(self, now: int) -> int:
        """A reset or a zero that waits for a firm cut may get one by time alone."""
        return NEVER if self._is_calm and self.outside.is_still and self._hedges.is_still else now

    def _close(self, now: int) -> None:
        timetable = self.timetable
        self._refresh(When(now, timetable.last_close_at, is_cut=now not in timetable.cuts), is_close=True)
        self.waiting = timetable.day
        self._close_if_ready(now)

    def _close_if_ready(self, now: int) -> None:
        assert self.waiting
        if self.ours.have_finished(self.waiting):
            self._strike(now)

    def _strike(self, now: int) -> None:
        day, publication = self.waiting, self.publication
        assert day
        unclosed = self.ours.without_close(day)
        self._check_holds(now, unclosed)
        layout = self._laid_out(day)
        valued, legs = self._value(layout, is_close=True)
        self._closing.record_gaps(valued, publication.live, now)
        publication.levels(
            now, valued.units, self._verdicts.of(valued, layout, legs.doubts, with_gaps=False), closing=day
        )
        live = publication.live
        forms = {row: layout.laid(row, valued.chains[row]) for row in np.flatnonzero(live).tolist()}
        self._note_used(valued, layout)
        self.chains = self._closing.carried(valued, layout, live, now)
        self._end(now, layout.can_end & (valued.units == 0) & valued.firm & live, layout)
        behind = self.families, publication.rows, self.wiring, layout, valued, forms, self.chains.copy()
        publication.emit(Struck(now, day, partial(as_closed, *behind)))
        self._closing.record_missed(valued, layout, live, now)
        self._hedges.record_wrong_sizes(valued, live, now)
        self._sell_forward(day)
        self._hedges.forget_fixings()
        if unclosed:  # that fault was of this close alone
            self._holds_seen = ()
            self._check_holds(now)
        self.waiting = self._layout = None

    def _note_used(self, valued: Valued, layout: Layout) -> None:
        for name, rows in (
            self.publication.rows.items() if layout.rates or self._holders or layout.legs else ()
        ):
            if not self.publication.is_held(name):
                chains = enumerate(valued.chains[rows], rows.start)
                rates = {(r.name, c.base.day, r.value) for row, c in chains for r in layout.rates_of(row, c)}
                outside = self.families[name].outside_parents.items()
                prices = {key[0]: self.outside.saved(key).price for key in outside}
                hedged = (
                    self._hedges.fixings_used(range(rows.start, rows.stop), valued.chains, layout.day)
                    if layout.legs
                    else ()
                )
                self._used.add(name, Used(layout.day, prices, sorted(rates), *hedged))
