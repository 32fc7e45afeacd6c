"""Takes a selection through the actions between its two days, as a rebalance that waits is taken.

The rules weigh the seats that they selected. A seat goes with its company: to a new symbol, to an acquirer
that joins, or to a reserve. A spun-off child shares its parent's. A member that was added has none.
"""

from collections.abc import Callable, Mapping, Sequence
from datetime import date
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.actions.carrying import Listed
from streamcalc.core.actions.policy import NamedFamily
from streamcalc.core.errors import InputError
from streamcalc.core.exact import ONE, ZERO
from streamcalc.core.model.action_terms import Unusable
from streamcalc.core.model.events import Action
from streamcalc.review.candidates import COUNTS, Candidate, Weights
from streamcalc.review.carried_stocks import CarriedStocks, as_listed
from streamcalc.review.decisions import Decisions
from streamcalc.review.rules import Selection


class Interval(Struct, frozen=True):
    """What happened after the selection day, up to the weighting day."""

    family: NamedFamily
    actions: Sequence[Action]
    announced_at: Callable[[Action], int]
    up_to: date
    is_priced: Callable[[str], bool]  # asked of a spun-off child, which is listed only if it has traded
    cum_prices: Mapping[str, Decimal] = {}  # by the action's id
    gone: Mapping[str, str] = {}  # why, by the selection day's symbol, where no action between says so
    holds_members: bool = False  # an engine runs beside it, and is held by a member's unusable action


class _Sitter(Struct, frozen=True):
    stock: Candidate
    seat: str | None
    cap_factor: Decimal = ONE  # on its float cap, to give its part of the seat
    weight: Decimal = ZERO  # of one that was added under the method shares


def carried(selection: Selection, interval: Interval, decisions: Decisions) -> Selection:
    """Prices stay the selection day's, or an entrant's own, adjusted for issues."""
    family, actions, prices = interval.family, interval.actions, interval.cum_prices
    chosen = CarriedStocks(
        family, selection.members, actions, interval.announced_at, prices, takes_entrants=True
    )
    spare = CarriedStocks(family, selection.reserves, actions, interval.announced_at, prices)
    for each in (chosen, spare):
        each.carry(actions, interval.up_to)
    gone = {**interval.gone, **chosen.gone(), **spare.gone()}

    stayed = [(s, chosen.now(s)) for s in selection.members if s.symbol not in gone]
    sitters = [_Sitter(now, was.symbol) for was, now in stayed]
    sitters += _entrants(selection, chosen, interval, decisions)
    taken = {sitter.stock.symbol for sitter in sitters}
    reserves = [(s, spare.now(s)) for s in selection.reserves if s.symbol not in gone]
    reserves = [(was, now) for was, now in reserves if now.symbol not in taken]
    former = {now.symbol: was.symbol for was, now in (*reserves, *stayed)}

    rules, left = family.rules.actions, []
    final = {id(vacancy.listed) for vacancy in chosen.vacancies if not vacancy.replaceable}
    for stock in (stock for stock in selection.members if stock.symbol in gone):
        is_short = rules.replace == "below_minimum" and len(sitters) < rules.minimum_members
        is_filled = (rules.replace == "always" or is_short) and id(chosen.rows.get(stock.symbol)) not in final
        if reserves and is_filled and all(sitter.seat != stock.symbol for sitter in sitters):
            stayed.append(reserves.pop(0))
            sitters.append(_Sitter(stayed[-1][1], stock.symbol))
        if heir := next((sitter.stock.symbol for sitter in sitters if sitter.seat == stock.symbol), None):
            outcome = f"{heir} takes its place"
        else:
            left.append(stock)
            outcome = "it stays out"
        decisions.warn(f"{stock.symbol} was selected, but {gone[stock.symbol]}: {outcome}")
    if not any(sitter.seat for sitter in sitters):
        raise InputError("all of the selected securities are gone by the weighting day")

    members = {sitter.stock.symbol: sitter for sitter in sitters}
    held = {was.symbol for was, _ in stayed if was.member and interval.holds_members}
    for listed, action in (*chosen.unusable, *spare.unusable):
        if (symbol := listed.member.symbol) in members:
            _tell_of_unusable(action, decisions, is_held=former.get(symbol) in held)
    return Selection(
        [sitter.stock for sitter in sitters],
        [now for _, now in reserves],
        _Weigher(selection.weigh, members, left, decisions),
        former,
        {symbol: change for symbol, change in (spare.waiting | chosen.waiting).items() if symbol in members},
    )


def _tell_of_unusable(action: Action, decisions: Decisions, *, is_held: bool) -> None:
    assert isinstance(action.terms, Unusable)
    problem = f"{action}, of {action.ex_date}, cannot be applied: {action.terms.problem}"
    if not is_held:
        raise InputError(f"{problem}; amend or withdraw it, since {action.symbol} is selected")
    decisions.warn(f"{problem}; the weights leave it out")


def _entrants(
    selection: Selection, chosen: CarriedStocks, interval: Interval, decisions: Decisions
) -> list[_Sitter]:
    """Children, acquirers that join, and added members. Each has its seat's other columns."""
    seats = {id(row): symbol for symbol, row in chosen.rows.items()}
    if not (new := [listed for listed in chosen.listed.values() if id(listed) not in seats]):
        return []
    stocks, found = {stock.symbol: stock for stock in selection.members}, []
    rates = {s.currency: s.usd_rate for s in (*selection.reserves, *selection.members)} | {"USD": ONE}
    for listed in new:
        member, parent, seat = listed.member, listed.parent, seats.get(id(_forebear(listed)))
        is_orphan = parent and chosen.listed.get(parent.member.symbol) is not parent
        if parent and (is_orphan or not interval.is_priced(member.symbol)):
            continue
        security, lacks = member.security, selection.members[0].stand_ins
        if "usd_rate" in lacks and security.currency != selection.members[0].currency:
            raise InputError(f"{member.symbol} joins in {security.currency}, so the universe needs usd_rate")
        if not (seat or listed.weight or lacks.isdisjoint(COUNTS)):
            raise InputError(f"{member.symbol} is added by size, so the universe needs shares and free_float")
        stock = replace(
            as_listed(stocks[seat] if seat else selection.members[0], listed),
            exchange=security.exchange,
            currency=security.currency,
            country=security.country,
            usd_rate=rates.get(security.currency),
        )
        how = "was spun off" if parent else "took over a member" if listed.succeeds else "was added"
        decisions.reasons.setdefault(member.symbol, f"it {how} after the selection day")
        decisions.warn(f"{member.symbol} was not selected, but is listed: it {how} after the selection day")
        found.append(_Sitter(stock, seat, listed.cap_factor, listed.weight))
    return found


def _forebear(listed: Listed) -> Listed:
    return _forebear(earlier) if (earlier := listed.parent or listed.succeeds) else listed


class _Weigher(Struct, frozen=True):
    """`left` are the selected whose seats are empty."""

    weigh: Callable[[Sequence[Candidate]], Weights]
    sitters: Mapping[str, _Sitter]
    left: list[Candidate]
    decisions: Decisions

    def __call__(self, members: Sequence[Candidate]) -> Weights:
        seats: dict[str | None, list[Candidate]] = {}
        for stock in members:
            seats.setdefault(self.sitters[stock.symbol].seat, []).append(stock)
        added = seats.pop(None, [])
        of_seats = self._of_seats([self._as_one(str(seat), stocks) for seat, stocks in seats.items()])
        weights = {}
        for seat, stocks in seats.items():
            for stock in stocks:
                part = self._worth([stock]) / self._worth(stocks) if len(stocks) > 1 else 1
                weights[stock.symbol] = of_seats[str(seat)] * part
        return self._with_added(weights, members, added) if added else weights

    def _worth(self, stocks: Sequence[Candidate]) -> Decimal:
        return sum((stock.float_cap * self.sitters[stock.symbol].cap_factor for stock in stocks), ZERO)

    def _as_one(self, seat: str, stocks: list[Candidate]) -> Candidate:
        first = stocks[0]
        if first.price and (len(stocks) > 1 or self.sitters[first.symbol].cap_factor != 1):
            first = replace(first, price=first.price * self._worth(stocks) / first.float_cap)
        return first if first.symbol == seat else replace(first, symbol=seat)

    def _of_seats(self, seated: list[Candidate]) -> Weights:
        try:
            weights = self.weigh(seated)
        except InputError:
            if not self.left:
                raise
            weights = self.weigh([*seated, *self.left])
            self.decisions.warn(
                "too few are left to meet the caps, so they share the leavers' weight in proportion"
            )
        total = sum((weights[stock.symbol] for stock in seated), ZERO) if self.left else 1
        return {stock.symbol: weights[stock.symbol] / total for stock in seated}

    def _with_added(self, weights: Weights, members: Sequence[Candidate], added: list[Candidate]) -> Weights:
        """Each comes in as it did in the index: with its own index shares, or else with its weight."""
        uncapped = max(weights[s.symbol] / self._worth([s]) for s in members if s.symbol in weights)
        for stock in added:
            given, total = self.sitters[stock.symbol].weight, sum(weights.values())
            weights[stock.symbol] = total * given / (1 - given) if given else uncapped * self._worth([stock])
        total = sum(weights.values())
        return {symbol: weight / total for symbol, weight in weights.items()}
