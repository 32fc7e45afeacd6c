"""`streamcalc action`."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamcalc.cli.common.log_options import with_log
from streamcalc.cli.common.options import date_option, option_group
from streamcalc.cli.common.printing import counted, print_table
from streamcalc.cli.operate.intervene import Order, agrees, finish, say, send_order, with_order
from streamcalc.core.errors import InputError, StreamcalcError

if TYPE_CHECKING:
    from streamcalc.desk.commands.actions.entry import Entry
    from streamcalc.logs.log import Log

_TERMS, _ENTRANT = "Terms", "Of a child, an acquirer that joins, or a member that is added"


def _term(help: str, metavar: str = "NUMBER", panel: str = _TERMS) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel=panel)


def _switch(name: str, help: str) -> Any:
    return typer.Option(f"--{name}", help=help, rich_help_panel=_TERMS)


def _terms(
    amount: Annotated[str | None, _term("Of a dividend or a correction, for each share.")] = None,
    currency: Annotated[str | None, _term("Of a dividend, or of an entrant.", "CCY")] = None,
    franked: Annotated[str | None, _term("The part of a dividend that is free of withholding.")] = None,
    new: Annotated[str | None, _term("This many shares for every --held.")] = None,
    held: Annotated[str | None, _term("See --new.")] = None,
    price: Annotated[str | None, _term("Of rights, of a deletion, or of an entrant.")] = None,
    dividend_disadvantage: Annotated[str | None, _term("Of the shares of a bonus or rights.")] = None,
    taxable: Annotated[str | None, _term("The part of a bonus or a spin-off that bears withholding.")] = None,
    special: Annotated[bool, _switch("special", "A treasury dividend is special.")] = False,
    child: Annotated[str | None, _term("The company that is spun off.", "SYMBOL")] = None,
    treatment: Annotated[
        str | None, _term("Of a child: parent_only, add or add_then_remove.", "WORD")
    ] = None,
    replaces: Annotated[str | None, _term("The member that a child replaces.", "SYMBOL")] = None,
    acquirer: Annotated[str | None, _term("Of a merger.", "SYMBOL")] = None,
    cash: Annotated[str | None, _term("That a merger pays for each share.")] = None,
    joins: Annotated[bool, _switch("joins", "The acquirer is an outsider, and is to enter.")] = False,
    new_symbol: Annotated[str | None, _term("Of a rename.", "SYMBOL")] = None,
    reason: Annotated[str | None, _term("Of a deletion or a share change.", "TEXT")] = None,
    corrects: Annotated[str | None, _term("The dividend that a correction is of.", "ID")] = None,
    shares: Annotated[str | None, _term("The new total of a share change, or an entrant's.")] = None,
    free_float: Annotated[str | None, _term("Of a share change, or of an entrant.")] = None,
    families: Annotated[list[str] | None, _term("Only for these. Default: all.", "NAME,...")] = None,
    place: Annotated[
        str | None,
        typer.Option(
            "--order",
            help="Its place among those of its symbol and ex-date.",
            metavar="NUMBER",
            rich_help_panel=_TERMS,
        ),
    ] = None,
    distinct: Annotated[bool, _switch("distinct", "It is no duplicate, however like another.")] = False,
    exchange: Annotated[str | None, _term("Default: the parent's, or the members'.", "MIC", _ENTRANT)] = None,
    country: Annotated[str | None, _term("Likewise.", "CODE", _ENTRANT)] = None,
    cap_factor: Annotated[str | None, _term("Default: 1.", panel=_ENTRANT)] = None,
    weight: Annotated[str | None, _term("Under the method shares.", panel=_ENTRANT)] = None,
) -> dict[str, object]:
    """Those that were given. They stay text, for the reader of events to judge."""
    given = {name: value for name, value in locals().items() if value is not None and value is not False}
    if place is not None:
        given["order"] = given.pop("place")
    if families:
        given["families"] = sorted({name.strip() for each in families for name in each.split(",")})
    return given


@with_log
@option_group("terms", _terms)
@with_order
def action(
    log: "Log",
    terms: dict[str, object],
    order: Order,
    symbol: Annotated[str | None, typer.Argument(metavar="SYMBOL", show_default=False)] = None,
    kind: Annotated[
        str | None,
        typer.Argument(metavar="KIND", help="Such as dividend, split or merger.", show_default=False),
    ] = None,
    ex_date: Annotated[date | None, date_option("ex-date", "The first day on which it counts.")] = None,
    action_id: Annotated[
        str | None, typer.Option("--id", metavar="ID", help="Amend the action of this id, or name a new one.")
    ] = None,
    withdraw: Annotated[
        bool, typer.Option("--withdraw", help="Remove it. With --id, that is enough.")
    ] = False,
) -> None:
    """Enter, amend or withdraw a corporate action. It shows the effect on each index, and asks."""
    from streamcalc.desk.commands.actions import wording
    from streamcalc.desk.commands.actions.entry import Typed, look_up
    from streamcalc.publish.interventions import described

    head = {"SYMBOL": symbol, "KIND": kind, "--ex-date": ex_date}
    missing = [name for name, value in head.items() if not value]
    if missing and not (withdraw and action_id is not None):
        raise InputError(*(f"{name}: is missing" for name in missing))
    if action_id == "":
        raise InputError("--id: is empty")
    if kind := kind and wording.kind_of(kind):
        wording.refuse_foreign_flags(kind, terms)
    entry = finish(log, look_up(log, Typed(symbol, kind, ex_date, terms, action_id, withdraw)))
    if not entry.event:
        say(f"It is known with these very terms, so nothing was sent: {described(entry.action)}")
        return
    say(f"This {'withdraws' if withdraw else 'enters'} {described(entry.action)}")
    if entry.replaced and not withdraw:
        say(f"It takes the place of {described(entry.replaced)}")
    if entry.restate_from:
        _offer_restatement(log, order, entry)
    _show_effects(entry, withdraws=withdraw)
    if send_order(log, order, entry.proposal, entry.event, may_be_idle=not entry.proposal.families):
        done = "is withdrawn" if withdraw else f"is entered, with the ex-date {entry.action.ex_date}"
        say(f"{entry.action} {done}.")


def _show_effects(entry: "Entry", *, withdraws: bool) -> None:
    from streamcalc.desk.commands.actions.entry import MOST_TRIED

    if entry.effects:
        say("At the first cut that it bears on, if prices stay as they are:")
        rows = (
            (e.index, e.what, *("none" if each is None else each for each in (e.without, e.with_it)))
            for e in entry.effects
        )
        print_table(
            ("Index", "What", *((">With it", ">Withdrawn") if withdraws else (">Without", ">With it"))), rows
        )
    if (more := len(entry.proposal.families) - MOST_TRIED) > 0:
        say(f"It also bears on {counted(more, 'more family', 'more families')}, on which it was not tried.")
    if not entry.proposal.families:
        say("It bears on no index.")
    for remark in entry.remarks:
        say(remark)


def _offer_restatement(log: "Log", order: Order, entry: "Entry") -> None:
    """A restatement takes its corrections from a file, so this writes one."""
    import re
    from itertools import count

    from streamcalc.core.instants import rfc3339
    from streamcalc.desk.commands.sending import run_time
    from streamcalc.desk.situation.remedies import Remedies
    from streamcalc.formats.files.json_text import as_json
    from streamcalc.formats.files.writing import write_file

    for reason in entry.remarks:
        say(f"The calculator would reject it: {reason}")
    stem = "correction-" + re.sub(r"[^\w.-]", "_", entry.action.id)[:100]
    paths = (Path(f"{stem}.jsonl" if n == 1 else f"{stem}-{n}.jsonl") for n in count(1))
    path = next(each for each in paths if not each.exists())
    if order.is_confirmed or agrees(
        f"Write it to {path}, for `streamcalc restate --from {entry.restate_from}`?"
    ):
        by = {"who": order.who, "why": order.why}
        write_file(path, as_json(entry.event | by | {"ts": rfc3339(run_time(entry.proposal.shards))}) + b"\n")
        options = {"from": str(entry.restate_from), **by}
        say(f"It is written to {path}. To take it in:")
        say(f"  {Remedies.on(log.options).command('', 'restate', str(path), **options).command}")
    raise StreamcalcError(
        f"nothing was sent, since {entry.restate_from} has passed: only `restate` can take it in"
    )
