"""What a back-test's engine starts from."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from datetime import date, time
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import asdict, astuple, replace

from streamcalc.backtest.bringing_forward import brought_forward
from streamcalc.backtest.history import History
from streamcalc.backtest.universes import Universes
from streamcalc.core.engine import Engine
from streamcalc.core.errors import InputError
from streamcalc.core.exact import trusted
from streamcalc.core.groups.compositions import Constituent
from streamcalc.core.groups.readings import BasketView
from streamcalc.core.groups.views import GroupView
from streamcalc.core.model.action_terms import Add, Delete, Merger, SpinOff
from streamcalc.core.model.definitions import Family, Rounding
from streamcalc.core.model.events import Batch
from streamcalc.core.model.members import BaseMembers, Member, WaitingShares
from streamcalc.formats.daily_prices.close_times import CloseTimes
from streamcalc.formats.definitions.catalog import RULEBOOKS
from streamcalc.formats.definitions.lineage import Defined
from streamcalc.formats.definitions.members_file import MembersReader
from streamcalc.formats.definitions.one_family import base_members_of, catalog_of, joined_catalogs
from streamcalc.formats.files.read_options import Reading
from streamcalc.review.candidates import Candidate
from streamcalc.review.proforma import as_member
from streamcalc.review.rulebook import Review, Rulebook

START_MEMBERS, START_RESERVES, START_DOUBTS = "start-members.csv", "start-reserves.csv", "start-doubts.jsonl"


class StartBasket(NamedTuple):
    members: BaseMembers
    reserves: Sequence[Member]
    waiting: Mapping[str, WaitingShares] = {}


def started(family: Family, path: Path) -> Family:
    """The definition, naming the members file that a back-test writes if it names none."""
    if family.start.state:
        raise InputError(
            f"{path}: start.state: this definition goes on from a saved close, which only `run` and `replay` "
            "do; use the definition that it came from"
        )
    members = (family.start.members or START_MEMBERS) if family.holds_shares else None
    start = replace(family.start, members=members)
    return Family(**asdict(replace(family, start=start)))


def close_times(
    lineage: Mapping[str, Defined],
    baskets: Mapping[str, StartBasket | None],
    universes: Mapping[str, Universes],
) -> CloseTimes:
    """For tables of daily prices. A family may come to hold any company of its universes."""
    catalogs = [catalog_of(each.path, started(*each), *baskets[name] or ()) for name, each in lineage.items()]
    times = CloseTimes.of(joined_catalogs(catalogs))
    for name, own in universes.items():
        for day in own.dates:
            with suppress(InputError):  # only a review that takes it may fail for it
                table = own.table(day)
                columns = table.text("symbol"), table.text("exchange"), table.numbers("price")
                for symbol, mic, price in zip(*columns, strict=True):
                    times.add(name, symbol, mic, day, float(price or 0))
    return times


class Chosen(NamedTuple):
    members: list[Member] = []
    reserves: list[Member] = []  # only if the family replaces members
    left_out: list[str] = []  # spun-off children that have no price yet, or are about to leave
    waiting: Mapping[str, WaitingShares] = {}  # share changes that are not yet due, by symbol


def held_until(book: Rulebook, review: Review, history: History, day: date) -> BasketView:
    """What `review` chose, as it stands at the close of `day`.

    An engine of its own holds the members from the weighting day, so that every action has its usual effect.
    """
    family, outcome = started(book.family, book.path), review.outcome
    usual = family.schedule
    schedule = replace(
        usual,
        until=usual.open,
        close=time(23, 59, 59),
        open_days=usual.open_days | {day},
        closed_days=usual.closed_days - {day},
    )
    holder = replace(
        family,
        schedule=schedule,
        start=replace(family.start, date=review.weighting),
        rounding=Rounding(),
        index=family.index[:1],
    )
    catalog = catalog_of(
        book.path, holder, base_members_of(outcome.members), outcome.reserves, outcome.waiting
    )
    engine = Engine(catalog, symbols=history.symbols)
    engine.apply(Batch(history.closes(review.weighting, day), history.announcements(review.weighting, day)))
    engine.cut(history.known_by(day))
    group = engine.group_of[book.name]
    if fault := group.faults.get(book.name):
        raise InputError(f"the review of {review.selection} cannot be brought to the start date: {fault}")
    return group.basket(book.name)


def members_on(
    day: date, name: str, group: GroupView, known_from: date, history: History, universes: Universes
) -> tuple[set[str], Collection[str]]:
    """With the spun-off children among them. The family stands at that close, or else at `known_from`."""
    basket = group.basket(name)
    members = set(history.renamed(basket.symbols(), group.timetable.last_day, day).values())
    if day < known_from:
        members = _members_before(members, day, known_from, history, universes)
    return members, basket.spun_off


def _members_before(
    members: set[str], day: date, later: date, history: History, universes: Universes
) -> set[str]:
    """Those of `day`, from those of a `later` one. Of one that left in between, the universe tells."""
    universe, actions = universes.latest(day), history.actions(day, later)
    listed = history.renamed((stock.symbol for stock in universe.stocks if stock.member), universe.date, day)
    left = {action.symbol for action in actions if isinstance(action.terms, Delete | Merger)}
    joined = {a.terms.member.symbol for a in actions if isinstance(a.terms, Add)}
    joined |= {a.terms.child.symbol for a in actions if isinstance(a.terms, SpinOff)}
    return (members - joined) | (left | joined).intersection(listed.values())


def basket_at_start(book: Rulebook, review: Review, history: History) -> Chosen:
    family, day = book.family, book.family.start.date
    basket = held_until(book, review, history, day)
    members = held_members(basket)
    staying = [member for member in members if member.price and member.symbol not in basket.leaving]
    left_out = sorted({member.symbol for member in members} - {member.symbol for member in staying})
    waiting = {symbol: change for symbol, change in basket.waiting_shares.items() if symbol not in left_out}
    reserves = basket.reserves if family.actions.replace != "never" else ()
    stocks = [
        Candidate(
            m.symbol, None, m.exchange, m.currency, m.country, m.price, None, m.shares, m.free_float, None
        )
        for m in reserves
    ]
    listings = brought_forward(book, stocks, review.weighting, history, day)
    return Chosen(staying, [as_member(each.stock) for each in listings if not each.gone], left_out, waiting)


def held_members(basket: BasketView) -> list[Member]:
    return list(map(_held_member, basket.closing()[0].constituents))


def _held_member(held: Constituent) -> Member:
    numbers = map(trusted, (held.price, held.shares, held.free_float, held.cap_factor))
    return Member(*astuple(held.security), *numbers)


def files_named_by(family: Family, path: Path) -> list[Path]:
    return [path.parent / name for name in (family.start.members, family.start.reserves) if name]


def basket_in_files(family: Family, path: Path, reading: Reading) -> StartBasket | None:
    """None if there is no members file. A shipped rulebook comes without the one that it names."""
    start, folder, reader = family.start, path.parent, MembersReader(reading)
    if folder == RULEBOOKS or not start.members:
        return None
    try:
        members = reader.base_members(folder / start.members, family.method)
        return StartBasket(members, reader.reserves(folder / start.reserves) if start.reserves else ())
    except InputError as error:
        raise InputError(*(f"{path}: start: {problem}" for problem in error.args)) from None
