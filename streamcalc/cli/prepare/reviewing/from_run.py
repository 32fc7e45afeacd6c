"""A review from the running index, and sending its rebalance."""

import asyncio

from msgspec.structs import replace

from streamcalc.cli.common.printing import plain
from streamcalc.cli.operate.intervene import Order, agrees
from streamcalc.cli.prepare.reviewing.request import Request, Standing
from streamcalc.core.errors import StreamcalcError
from streamcalc.desk.commands.proposal import on_family
from streamcalc.desk.commands.sending import send
from streamcalc.desk.situation.remedies import Remedies
from streamcalc.formats.events.single_event import read_object
from streamcalc.live_review.holding import Given, LiveReview, LiveReviewer
from streamcalc.live_review.in_force import file_and_name, rulebook_in_force, universes_of, warnings_of
from streamcalc.live_review.past import FamilyPast
from streamcalc.logs.log import Log
from streamcalc.review.rulebook import Rulebook

_MENDED_BY_RESTATING = "a restatement can put that right"


def from_run(request: Request, log: Log, order: Order | None) -> None:
    """With an `order`, the rebalance is sent."""
    with log.plainly():
        book, live, warnings = asyncio.run(log.persist(lambda: _hold(request, log)))
    provisional = live.awaits and (
        f"These files are provisional: the weighting day, {live.awaits}, has not closed. "
        f"Run this again on {live.awaits}, after the close."
    )
    request.publish(book, live.review, warnings, Standing(live.members, live.weights, provisional or None))
    if order and live.awaits:
        raise StreamcalcError(
            f"nothing was sent, since the weights are provisional: run this on {live.awaits}, after the close"
        )
    if order:
        with log.plainly():
            _send(log, order, book, live)


async def _hold(request: Request, log: Log) -> tuple[Rulebook, LiveReview, list[str]]:
    (path, name), day, reading = file_and_name(request.family), request.day, request.reading
    async with log.reader() as reader:
        past = await FamilyPast.find(log, reader, name)
        book, warnings = rulebook_in_force(past, path, reading)
        universes = universes_of(book, request.universe, day, reading)
        weighting = max(day, book.timetable.next_review(day, book.days).weighting)
        prices, of_prices = request.read_prices(universes.latest(day).stocks, weighting, has_rates=True)
        given = Given(universes, prices or (), request.read_actions())
        live = await LiveReviewer(past, book, day, given).hold()
    warnings += (*warnings_of(request.universe, day), *of_prices, *live.review.outcome.decisions.warnings)
    return book, live, warnings


def _send(log: Log, order: Order, book: Rulebook, live: LiveReview) -> None:
    rebalance, known = book.rebalance(live.review), live.announced
    options = {"from": str(live.first_day), "who": order.who, "why": f"the review of {live.review.selection}"}
    restate = Remedies.on(log.options).command("", "restate", **options).command
    # Later prices may have settled a doubt, which the calculator has seen for itself once the basket counts.
    if known and rebalance == (replace(known, doubts=rebalance.doubts) if live.has_begun else known):
        _say(f"The run has {rebalance} already, just as it is here, so nothing was sent.")
        if live.has_begun:
            _say(f"If it came too late and `status` still says so, this puts the closes right:\n  {restate}")
        return

    proposal = asyncio.run(on_family(log, book.name))
    indices = ", ".join(proposal.families[0].indices)
    _say(f"This {'replaces' if known else 'sends'} {rebalance}, for {indices}.")
    if live.has_begun:
        _say(f"It is late: its basket was to count from {live.first_day}.")
    _say(f"By {order.who}: {order.why}")
    if not (order.is_confirmed or agrees("Send it?")):
        raise StreamcalcError("nothing was sent; --yes sends without asking")
    event = read_object(book.event(live.review)) | {"who": order.who, "why": order.why}
    try:
        outcome = asyncio.run(send(log, proposal, event, order.seconds))
    except StreamcalcError as error:
        if _MENDED_BY_RESTATING in str(error):
            reason = str(error).partition(": ")[2]
            _say(f"The calculator has kept it, but {reason}:\n  {restate}")
            return
        if live.has_begun:
            _say(f"Once a worker has read it, this puts the closes right:\n  {restate}")
        raise
    if outcome.taken:
        _say(f"A worker took it. The new basket counts from after the close of {rebalance.date}.")
    else:
        _say(f"A worker has read it at {outcome.origin}. It takes effect once all input reaches its time.")
        if live.has_begun:
            _say(f"Then this puts the closes right:\n  {restate}")


def _say(text: str) -> None:
    print(*map(plain, text.split("\n")), sep="\n", flush=True)
