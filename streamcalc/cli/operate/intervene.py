"""`streamcalc hold`, `resume`, `override` and `confirm`."""

from collections.abc import Coroutine, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from streamcalc.cli.common.log_options import (
    with_log,
)
from streamcalc.cli.common.options import live_option, named, option_group
from streamcalc.cli.common.printing import counted, plain, print_table
from streamcalc.core.errors import StreamcalcError

if TYPE_CHECKING:
    from streamcalc.desk.commands.proposal import Proposal
    from streamcalc.logs.log import Log

_T = TypeVar("_T")
_MOST_SHOWN = 20

Family = Annotated[str, typer.Argument(metavar="FAMILY", help="The name of its TOML file, without .toml.")]
Families = Annotated[
    list[str], typer.Argument(metavar="FAMILY...", help="The name of each one's TOML file, without .toml.")
]
Who = Annotated[str | None, live_option("who", "Who answers for it. Default: your login name.")]
Until = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="30m, 15:30 in the family's zone, or 2024-01-19T15:30:00+05:30."),
]


@dataclass(frozen=True)
class Order:
    """Who gives a command, why, and how."""

    who: str
    why: str
    is_confirmed: bool
    seconds: float


def order_of(
    why: Annotated[str, typer.Option(help="The reason, which vendors will see.")],
    who: Who = None,
    yes: Annotated[bool, typer.Option("--yes", help="Send without asking.")] = False,
    wait: Annotated[float, live_option("wait", "Seconds to wait for a worker to take it.", min=0)] = 30,
) -> Order:
    from streamcalc.core.model.field_rules import Words
    from streamcalc.formats.files.validation import read_fields

    return Order(named(who), read_fields(Words, why, key="--why"), yes, wait)


with_order = option_group("order", order_of)


@with_log
@with_order
def hold(log: "Log", order: Order, families: Families) -> None:
    """Stop publishing the levels of one family or more, until each is resumed."""
    from streamcalc.core.groups.doubts import listed
    from streamcalc.desk.commands.proposal import on_families

    proposals = finish(log, on_families(log, families))
    for family, proposal in proposals.items():
        say(f"This stops the levels of {family}, and tells vendors that it is held: {_indices(proposal)}.")
        if children := [index for each in proposal.shards.derived_from([family]) for index in each.indices]:
            say(f"It also stops what derives from it: {listed(children)}.")
        for reason in _holds(proposal):
            say(f"It is held already: {reason}")
    for family, proposal in proposals.items():
        if send_order(log, order, proposal, {"type": "hold", "family": family}):
            say(f"{family} is held.")
        order = replace(order, is_confirmed=True)  # one answer is for them all


@with_log
@with_order
def resume(log: "Log", order: Order, family: Family) -> None:
    """Publish a held family's levels again, from its next cut."""
    from streamcalc.desk.commands.proposal import has_hold_waiting, on_family

    proposal = finish(log, on_family(log, family))
    [listed] = proposal.families
    if not (listed.is_held or finish(log, has_hold_waiting(log, listed))):
        raise StreamcalcError(f"{family} is not held, so there is nothing to resume")
    holds = [each for each in listed.group.holds if each.family == family]
    if len(holds) == 1 and holds[0].parent and not finish(log, has_hold_waiting(log, listed)):
        raise StreamcalcError(f"{family} is held because {holds[0].parent} is, and goes on when that does")
    say(f"This publishes the levels of {family} again, from its next cut: {_indices(proposal)}.")
    for each in holds:
        say(f"It cannot be calculated: {each.reason}" if each.is_fault else f"It is {each.reason}")
    if holds and all(each.is_fault and not each.ends_by_itself for each in holds):
        say("The event at fault, if there is one, will be skipped.")
    if send_order(log, order, proposal, {"type": "resume", "family": family}):
        if reasons := _holds(proposal):
            raise StreamcalcError(f"{family} is still held: {'; '.join(reasons)}")
        say(f"{family} is resumed.")
    if missing := next((each.missing_closes for each in holds), ()):
        _tell_of_missing_closes(log, family, missing, is_futures=bool(listed.group.futures_root))


def _tell_of_missing_closes(log: "Log", family: str, days: Sequence[date], *, is_futures: bool) -> None:
    from streamcalc.desk.situation.due_remedies import of_missing_close
    from streamcalc.desk.situation.remedies import Remedies
    from streamcalc.publish.status.due_closes import missing_words

    say(f"For {family}, {missing_words(days)}.")
    for remedy in of_missing_close(days[0], [family], Remedies.on(log.options), is_futures=is_futures):
        say(f"  {remedy.advice}")
        say(f"    {remedy.command}")


@with_log
@with_order
def override(
    log: "Log",
    order: Order,
    symbol: Annotated[str, typer.Argument(metavar="SYMBOL")],
    price: Annotated[str, typer.Argument(metavar="PRICE", help="In the member's currency.")],
    until: Until = None,
) -> None:
    """Price a symbol by hand: by default, until its exchange's next session begins."""
    from streamcalc.core.model.field_rules import Positive
    from streamcalc.desk.commands.proposal import on_symbol
    from streamcalc.formats.files.validation import read_fields

    new: Decimal = read_fields(Positive, price, key="PRICE")
    proposal = finish(log, on_symbol(log, symbol, is_confirm=False))
    term = _term(proposal, until)
    say(f"This prices {symbol} at {new:f} until {term.get('until', 'the next session at its exchange')}.")
    _show_moves(proposal, symbol, float(new))
    if send_order(log, order, proposal, {"type": "override", "symbol": symbol, "price": new, **term}):
        say(f"{symbol} is priced at {new:f} from the next cut.")


@with_log
@with_order
def confirm(
    log: "Log",
    order: Order,
    symbol: Annotated[
        str,
        typer.Argument(
            metavar="SYMBOL",
            help="Or a currency pair, a halted exchange's MIC, a family, a derived index or a rate's name.",
        ),
    ],
    until: Until = None,
) -> None:
    """Say that a symbol's jump, or its lack of a price, is real: by default, through the next close."""
    from streamcalc.desk.commands.proposal import on_symbol

    proposal = finish(log, on_symbol(log, symbol, is_confirm=True))
    term = _term(proposal, until)
    if is_family := any(family.name == symbol for family in proposal.families):
        _say_what_stands(proposal, symbol)
    elif is_family := any(symbol in family.indices for family in proposal.families):
        say(f"This lets the level of {symbol} stand, with any error that a doubted day has built into it.")
    elif any(symbol in family.sources.rates for family in proposal.families):
        say(f"This takes the values of the rate {symbol} that are in doubt as true, in percent a year.")
    else:
        end = term.get("until", "the next close")
        say(f"This takes a jump or a lack of prices of {symbol} as real, until {end}.")
    for reason in dict.fromkeys(doubt.reason for doubt in proposal.doubts):
        say(f"In doubt now: {reason}")
    if jump := next((doubt.jump for doubt in proposal.doubts if doubt.jump), None):
        say("If an action explains the jump, send that instead: a confirm leaves it in the level.")
        if any(position.member.price == jump[0] for position in proposal.positions):  # it is being kept out
            _show_moves(proposal, symbol, jump[1])
    elif not (proposal.doubts or is_family):
        say(f"No doubt names {symbol} now.")
    if send_order(log, order, proposal, {"type": "confirm", "symbol": symbol, **term}):
        say(f"{symbol} is confirmed from the next cut.")


def _say_what_stands(proposal: "Proposal", family: str) -> None:
    from streamcalc.publish.status.records import CONFIRMABLE

    say(f"This lets the closes of {family} stand as they are, with any review that it has missed.")
    due = (each for report in proposal.shards.reports for each in report.due if family in each.families)
    standing = [each.what for each in due if each.kind in CONFIRMABLE]
    for what in standing:
        say(f"This ends: {what}")
    if not (standing or proposal.doubts):
        say("If nothing else stands, it skips a review that is near, or that --until reaches.")


def say(line: str) -> None:
    print(plain(line), flush=True)


def finish(log: "Log", work: Coroutine[object, object, _T]) -> _T:
    import asyncio

    with log.plainly():
        return asyncio.run(work)


def _indices(proposal: "Proposal") -> str:
    return ", ".join(proposal.families[0].indices)


def _holds(proposal: "Proposal") -> list[str]:
    """As the shards last reported."""
    groups = (group for report in proposal.shards.reports for group in report.groups)
    return [
        each.reason for group in groups for each in group.holds if each.family == proposal.families[0].name
    ]


def _term(proposal: "Proposal", until: str | None) -> dict[str, str]:
    from streamcalc.core.instants import rfc3339
    from streamcalc.desk.commands.proposal import read_until
    from streamcalc.desk.commands.sending import run_time

    return (
        {}
        if until is None
        else {"until": rfc3339(read_until(until, run_time(proposal.shards), proposal.timezone))}
    )


def _show_moves(proposal: "Proposal", symbol: str, price: float) -> None:
    from streamcalc.core.market.jump_filter import figure

    if not proposal.positions:
        say(f"No index is known to hold {symbol} now.")
        return
    moves = [
        ((price - p.member.price) * p.member.points_per_unit, p.index, p.member) for p in proposal.positions
    ]
    moves.sort(key=lambda move: (-round(abs(move[0] / (move[1].level or 1)), 9), move[1].index))
    last = moves[0][2]
    at = f" at {last.priced_at:%Y-%m-%d %H:%M:%S} UTC" if last.priced_at else ""
    change = f", so {figure(price)} is a change of {price / last.price - 1:+.2%}" if last.price else ""
    say(f"Its last price is {figure(last.price)} {last.currency}{at}{change}.")
    rows = (
        (
            index.index,
            f"{member.weight:.2%}",
            *(f"{level:.{index.decimals}f}" for level in (index.level, index.level + points)),
            f"{points:+.{index.decimals}f}",
            f"{points / (index.level or 1):+.2%}",
        )
        for points, index, member in moves[:_MOST_SHOWN]
    )
    print_table(("Index", ">Weight", ">Level", ">Would be", ">Points", ">Move"), rows)
    if len(moves) > _MOST_SHOWN:
        say(
            f"and {counted(len(moves) - _MOST_SHOWN, 'more index', 'more indices')}, which would move no more"
        )


def send_order(
    log: "Log", order: Order, proposal: "Proposal", event: dict[str, object], *, may_be_idle: bool = False
) -> bool:
    """Whether it is in force. It raises unless it is, or is sure to be."""
    from streamcalc.desk.commands.sending import send

    say(f"By {order.who}: {order.why}")
    if not (order.is_confirmed or agrees("Send it?")):
        raise StreamcalcError("nothing was sent; --yes sends without asking")
    outcome = finish(
        log,
        send(
            log,
            proposal,
            event | {"who": order.who, "why": order.why},
            order.seconds,
            may_be_idle=may_be_idle,
        ),
    )
    if outcome.taken:
        families = counted(sum(each.family_count for each in outcome.taken), "family", "families")
        say(f"A worker took it at {outcome.taken[0].ts:%Y-%m-%d %H:%M:%S} UTC, for {families}.")
    elif may_be_idle:
        say(f"A worker has read it at {outcome.origin}.")
    else:
        say(f"A worker has read it at {outcome.origin}. It takes effect once all input reaches its time.")
    return bool(outcome.taken)


def agrees(question: str) -> bool:
    try:
        return typer.confirm(plain(question))
    except typer.Abort:
        print()
        return False
