"""`streamcalc sign-off`."""

from datetime import date
from typing import TYPE_CHECKING, Annotated

import typer

from streamcalc.cli.common.log_options import with_log
from streamcalc.cli.common.options import date_argument, named
from streamcalc.cli.common.printing import counted
from streamcalc.cli.operate.intervene import Who, agrees, finish, say
from streamcalc.cli.operate.status import print_day
from streamcalc.core.errors import StreamcalcError

if TYPE_CHECKING:
    from streamcalc.logs.log import Log


@with_log
def sign_off(
    log: "Log",
    day: Annotated[date, date_argument("DATE")],
    why: Annotated[str | None, typer.Option(help="Needed if a close is missing or not firm.")] = None,
    who: Who = None,
    yes: Annotated[bool, typer.Option("--yes", help="Sign without asking.")] = False,
) -> None:
    """Show a day's closes and who did what, and record who signed which revisions."""
    from streamcalc.core.model.field_rules import Words
    from streamcalc.desk.commands.sign_off import read_sign_off, sign
    from streamcalc.formats.files.validation import read_fields

    who, why = named(who), None if why is None else read_fields(Words, why, key="--why")
    shown = finish(log, read_sign_off(log, day))
    print_day(shown)
    doubted = sum(close.status != "firm" for close in shown.closes)
    if (doubted or not shown.closes) and not why:
        cause = (
            f"{counted(doubted, 'close is', 'closes are')} missing or not firm"
            if doubted
            else "no close is known"
        )
        raise StreamcalcError(f"{day} was not signed off: {cause}, so it needs --why")
    if not (yes or agrees(f"Sign {day} off as {who}?")):
        raise StreamcalcError(f"{day} was not signed off; --yes signs without asking")
    finish(log, sign(log, shown, who, why))
    say(f"{day} is signed off by {who}.")
