"""What each corporate action does to a family. The arithmetic that differs by method is in `books`."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.equity.carried_price import CarriedPrice, Step
from streamcalc.core.equity.family_state import LaterShares, Leaving, Paid, Settled
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ONE, ZERO, trusted
from streamcalc.core.instants import day_start
from streamcalc.core.maintenance.adjusted_basket import AdjustedBasket, Holding, rights_effect
from streamcalc.core.maintenance.adjusted_family import AdjustedFamily, share_ratio
from streamcalc.core.market.announcements import key_of
from streamcalc.core.model import action_terms as terms
from streamcalc.core.model.calendars import TradingDays
from streamcalc.core.model.events import Action, Withdrawal


class Applying(Struct, frozen=True):
    """One action, on one family. What vendors should hear of goes into `notices`."""

    action: Action
    members: AdjustedFamily
    days: TradingDays
    notices: list[str]

    def apply(self) -> Settled:
        settled = Settled(self.action.ex_date)
        match self.action.terms:
            case terms.Dividend() | terms.TreasuryDividend() as dividend:
                return replace(settled, paid=self._dividend(dividend))
            case terms.Rights() as rights:
                return replace(settled, cum_price=self._rights(rights))
            case terms.DividendCorrection() as correction:
                self._correction(correction)
            case terms.Split() | terms.Bonus() as issue:
                self._split(share_ratio(issue))
            case terms.SpinOff() as spin_off:
                self._spin_off(spin_off)
            case terms.Merger() as merger:
                self._merger(merger)
            case terms.Delete() as deletion:
                self._delete(deletion)
            case terms.ShareChange() as change:
                self._share_change(change)
            case terms.Unusable(problem):
                raise CannotCalculate(problem)
        return settled

    def _each(self) -> Iterator[tuple[AdjustedBasket, Holding]]:
        return ((book, book.holdings[self.action.symbol]) for book in self.members.books)

    def _ex_start(self, timezone: str) -> int:
        return day_start(self.action.ex_date, timezone)

    def _dividend(self, dividend: terms.Dividend | terms.TreasuryDividend) -> Paid:
        family = self.members.family
        opened = family.schedule.opens_at(self.days.on_or_after(self.action.ex_date))
        too_late = (
            family.actions.late_dividends == "pass_over"
            and self.members.announcements[self.action].at > opened
        )
        per_unit = []
        for book, holding in self._each():
            if isinstance(dividend, terms.TreasuryDividend):
                amount = holding.close * dividend.new / (dividend.held + dividend.new)
                special, franked = dividend.special, ZERO
            else:
                paid_in = dividend.currency or holding.currency
                amount = dividend.amount * self.members.closing.rates.rate(paid_in, holding.currency).value
                special, franked = isinstance(dividend, terms.SpecialDividend), dividend.franked
            part = book.taken(ONE, holding.mark.security.country, special=special, franked=franked)
            per_unit.append(part * holding.index_shares)
            if amount:
                _must_be_less(amount, holding)
                taken = ZERO if too_late else amount * part
                untaken = float((amount - taken) / (holding.close - taken))
                book.distribute(
                    holding, Step(self._ex_start(holding.timezone), ONE, -taken, untaken), special=special
                )
        return Paid(holding.currency, special, tuple(per_unit))

    def _correction(self, correction: terms.DividendCorrection) -> None:
        """As dividend points, on the shares of the original's ex-date. No price moves (MVIS 4.2)."""
        original = self.members.announcements.action(correction.corrects)
        if (
            not original
            or not isinstance(original.terms, terms.Dividend)
            or original.symbol != self.action.symbol
        ):
            raise CannotCalculate(
                f"it corrects {correction.corrects}, which is no known dividend of that symbol"
            )
        if original.ex_date > self.action.ex_date:
            raise CannotCalculate(f"it goes ex before {correction.corrects}, which it corrects")
        settled = self.members.standing.settled.get(key_of(original))
        if not settled and original.ex_date <= self.members.family.start.date:
            raise CannotCalculate(
                f"the shares on the ex-date of {original.id}, before the start, are not known"
            )
        if settled and (paid := settled.paid):  # otherwise it was no member on that day
            for book, per_unit in zip(self.members.books, paid.per_unit, strict=True):
                if per_unit:
                    book.receive(
                        original.symbol, paid.currency, correction.amount * per_unit, special=paid.special
                    )

    def _split(self, ratio: Decimal) -> None:
        for _, holding in self._each():
            holding.reprice(Step(self._ex_start(holding.timezone), 1 / ratio))
            holding.shares *= ratio

    def _rights(self, rights: terms.Rights) -> Decimal:
        for book, holding in self._each():
            cum_price = holding.close
            if effect := rights_effect(
                rights, cum_price, book.family.method, self._ex_start(holding.timezone)
            ):
                holding.shares *= effect[0]
                holding.reprice(effect[1])
        return cum_price

    def _spin_off(self, spin_off: terms.SpinOff) -> None:
        members, child, ratio = self.members, spin_off.child, spin_off.new / spin_off.held
        treatment = spin_off.treatment or ("add" if spin_off.replaces else members.family.actions.spin_off)
        if child.symbol == self.action.symbol or spin_off.replaces == child.symbol:
            raise CannotCalculate("the child is its own parent, or replaces itself")
        if spin_off.replaces and spin_off.replaces not in members:
            raise CannotCalculate(f"it replaces {spin_off.replaces}, which is no member")
        is_new = child.symbol not in members
        for book, parent in self._each():
            in_parents_money = book.fx(child.currency) / book.fx(parent.currency)
            price = spin_off.price or ZERO
            if treatment != "parent_only" and not is_new:
                price = book.holdings[child.symbol].close * in_parents_money
            elif treatment == "parent_only" and not price:
                price = (members.last_mark(child).price or child.price or ZERO) * in_parents_money
                if not price:
                    raise CannotCalculate("the parent alone stays, so the child's price is needed")
            _must_be_less(price * ratio, parent)
            # The market sets what the child is worth, so the price check allows the parent any fall.
            step = Step(self._ex_start(parent.timezone), ONE, -price * ratio, untaken=1)
            if treatment == "parent_only":
                book.distribute(parent, step, special=True)
                continue
            parent.reprice(step)
            if is_new:
                close, listed = price / in_parents_money, self._ex_start(child.security.timezone)
                mark = CarriedPrice(child.security, close, 0, floor=listed - 1)
                book.holdings[child.symbol] = replace(
                    parent, mark=mark, close=close, shares=parent.shares * ratio
                )
            else:
                book.add_index_shares(
                    book.holdings[child.symbol], parent.index_shares * ratio, parent.shares * ratio
                )
        if treatment == "add_then_remove" and is_new:
            members.standing.leaving[child.symbol] = Leaving(members.family.actions.spin_off_days)
        if spin_off.replaces:
            members.remove(spin_off.replaces)

    def _merger(self, merger: terms.Merger) -> None:
        members = self.members
        if merger.acquirer == self.action.symbol:
            raise CannotCalculate("the acquirer is the target itself")
        among_members = merger.acquirer in members
        joins = (
            None if among_members or not merger.joins else members.entrant(merger.joins, members.closing.date)
        )
        values = [book.value() for book in members.books]
        worth = [book.worth(target) for book, target in self._each()]
        replacing = not joins and members.needs_replacing(self.action.symbol)
        for book, target in self._each():
            ratio = merger.new / merger.held if merger.new and merger.held else None
            if joins:
                acquirer = book.holdings[merger.acquirer] = replace(joins)
                if ratio:
                    acquirer.shares = (
                        target.index_shares * ratio / (acquirer.free_float * acquirer.cap_factor)
                    )
                elif book.family.method == "shares":
                    acquirer.shares *= book.worth(target) / book.worth(acquirer)
            elif among_members and ratio:
                book.add_index_shares(
                    book.holdings[merger.acquirer], target.index_shares * ratio, target.shares * ratio
                )
        if replacing:
            self._replace(worth, uncapped=among_members)
        members.remove(self.action.symbol, values)

    def _delete(self, deletion: terms.Delete) -> None:
        members = self.members
        if deletion.reason in members.family.actions.deferred_deletions:
            return
        worth = []
        for book, holding in self._each():
            before = book.worth(holding)
            if deletion.price is not None:
                book.write_down(holding, deletion.price)
            worth.append(book.worth(holding) or before)
        values = [book.value() for book in members.books]
        if members.needs_replacing(self.action.symbol):
            self._replace(worth, uncapped=False)
        members.remove(self.action.symbol, values)

    def _replace(self, worth: list[Decimal], *, uncapped: bool) -> None:
        family = self.members.family
        uncapped = family.method == "divisor" and (
            uncapped or family.actions.replacement_weight == "market_cap"
        )
        if not self.members.add_reserve(None if uncapped else worth):
            self.notices.append(f"{self.action.symbol} leaves without a replacement: no reserve is left")

    def _share_change(self, change: terms.ShareChange) -> None:
        """MVIS 5.1: a small change waits for the review, and a large one for the first day of a month."""
        members, symbol = self.members, self.action.symbol
        if members.family.method == "shares":
            return
        rules, shares = members.family.actions, members.books[0].holdings[symbol].shares
        if not shares:
            raise CannotCalculate("the member has no shares to change")
        ratio = (change.shares or shares) / shares
        due = self.days.on_or_after(self.action.ex_date)
        waiting = members.standing.later_shares
        if change.shares:  # a new total supersedes the one that waits; a new float does not
            waiting.pop(symbol, None)
        if change.reason != "merger":
            if trusted(abs(ratio - 1)) < rules.share_change_threshold:
                return
            if rules.share_changes == "monthly" and due != self.days.on_or_after(due.replace(day=1)):
                due = date(due.year + due.month // 12, due.month % 12 + 1, 1)
        later = LaterShares(due, ratio, change.free_float, str(self.action))
        if due <= members.books[0].day:
            change_shares(members, symbol, later)
        elif earlier := waiting.get(symbol):
            waiting[symbol] = replace(earlier, free_float=change.free_float)
        else:
            waiting[symbol] = later


def change_shares(members: AdjustedFamily, symbol: str, change: LaterShares) -> None:
    for book in members.books:
        holding = book.holdings[symbol]
        holding.shares = trusted(holding.shares * change.ratio)
        holding.free_float = change.free_float or holding.free_float


def _must_be_less(payment: Decimal, holding: Holding) -> None:
    if payment and payment >= holding.close:
        raise CannotCalculate(
            f"it pays {trusted(payment):f} a share, but the previous close was {trusted(holding.close):f}"
        )


def corrected_key(action: Action) -> str | None:
    """The ledger key of the dividend that `action` corrects, if it is a correction."""
    if isinstance(action.terms, terms.DividendCorrection):
        return key_of(Withdrawal("action", action.terms.corrects))
    return None
