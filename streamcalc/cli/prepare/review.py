"""`streamcalc review`: from a universe file to the next basket."""

from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamcalc.cli.common.log_options import NEEDED, is_log_typed, with_log_if_asked
from streamcalc.cli.common.options import date_option, live_option, with_reading
from streamcalc.core.errors import InputError

if TYPE_CHECKING:
    from streamcalc.cli.prepare.reviewing.request import Request
    from streamcalc.formats.files.read_options import Reading
    from streamcalc.logs.log import Log


@with_log_if_asked
@with_reading
def review(
    context: typer.Context,
    family: Annotated[
        str, typer.Argument(help="A TOML file, or the name of a running family or of a shipped rulebook.")
    ],
    universe: Annotated[Path, typer.Option(metavar="FILE", help="One row for each security.")],
    day: Annotated[date, date_option("date", "The selection day.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the pro-forma, decisions and event.")],
    reading: "Reading",
    find_log: "Callable[[], Log | None]",
    prices: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The weighting day's symbol,price,usd_rate, or its bhavcopy."),
    ] = None,
    actions: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Events. The selection is taken through those up to the weighting day."
        ),
    ] = None,
    check_members: Annotated[
        bool, typer.Option("--check-members", help="Only check the members, as is done between reviews.")
    ] = False,
    send: Annotated[bool, typer.Option("--send", help="Send the rebalance to the running index.")] = False,
    who: Annotated[str | None, live_option("who", "Who answers for it. Default: your login name.")] = None,
    why: Annotated[str | None, typer.Option(help="A note for the record of what was sent.")] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Send without asking.")] = False,
    wait: Annotated[float, live_option("wait", "Seconds to wait for a worker to take it.", min=0)] = 30,
) -> None:
    """Select and weight the next basket, and write the event that brings it in.

    With --live or --kafka, the members, prices, actions and last decisions come from the running index.
    """
    from streamcalc.cli.prepare.reviewing.request import Request
    from streamcalc.core.model.field_rules import Day
    from streamcalc.formats.files.validation import read_fields

    read_fields(Day, day, key="--date")
    request = Request(family, universe, day, out, reading, prices, actions)
    if check_members:
        from streamcalc.cli.prepare.reviewing import checking

        if send or prices or actions:
            raise InputError(
                "--check-members makes no rebalance, so it takes no --send, --prices or --actions"
            )
        has_run = context.params["live"] or context.params["kafka"]
        asks_run = is_log_typed(context) or (has_run and not request.names_members())
        checking.check_members(request, find_log() if asks_run else None)
    elif send or is_log_typed(context):
        from streamcalc.cli.operate.intervene import order_of
        from streamcalc.cli.prepare.reviewing.from_run import from_run

        if not (log := find_log()):
            raise InputError(f"--send: {NEEDED}")
        from_run(request, log, order_of(why or f"the review of {day}", who, yes, wait) if send else None)
    elif context.params["live"] or context.params["kafka"]:
        _with_a_run_at_hand(request, find_log)
    else:
        _from_files(request)


def _from_files(request: "Request") -> None:
    from streamcalc.review.rulebook import Rulebook

    book = Rulebook.read(request.family, request.reading.encoding)
    stocks = book.universe(book.read_universe(request.universe, request.reading), has_index=False)
    day = request.day
    prices, warnings = request.read_prices(
        stocks, max(day, book.timetable.next_review(day, book.days).weighting)
    )
    held = book.review(stocks, day, prices, request.read_actions())
    warnings += held.outcome.decisions.warnings
    if request.actions and not request.prices:
        warnings.append(
            "--actions changes nothing without --prices: the calculator applies those after as_of"
        )
    request.publish(book, held, warnings)


def _with_a_run_at_hand(request: "Request", find_log: "Callable[[], Log | None]") -> None:
    """Only the environment names a run. A review whose files say who the members are does not ask it."""
    from streamcalc.cli.prepare.reviewing.from_run import from_run
    from streamcalc.cli.prepare.reviewing.request import warn
    from streamcalc.live_review.past import NotRunning
    from streamcalc.logs.trouble import GaveUp

    if request.names_members():
        warn("the running index is not asked, since the universe names members; --live or --kafka asks it")
    else:
        try:
            log = find_log()
            assert log
            return from_run(request, log, None)
        except (NotRunning, GaveUp) as error:
            if not request.has_definition():
                raise
            warn(f"the running index is not used: {error}")
    return _from_files(request)
