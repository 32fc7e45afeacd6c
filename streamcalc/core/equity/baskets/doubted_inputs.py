"""The inputs that were in doubt at a close, and so in the changes that are valued at it. A stored format."""

from collections.abc import Iterator

from msgspec import Struct

from streamcalc.core.instants import NEVER, SECOND
from streamcalc.core.market.jump_filter import JumpWatch, figure

_RECENT = 300 * SECOND


class Doubted(Struct, frozen=True, omit_defaults=True):
    """A price or a rate that was `used`, and should perhaps have been `instead`; 0 if that is missing."""

    name: str
    what: str
    since: int
    used: float = 0
    instead: float = 0
    exchange: str = ""  # none for a rate
    aliases: tuple[str, ...] = ()
    is_lasting: bool = False  # no later price can bear it out
    is_kept_out: bool = False
    is_recent: bool = False  # `used` came just before the one that was kept out
    has_stood: bool = False  # an ordinary jump of an earlier day, which may yet come back


class ClosingDoubts(Struct, frozen=True, omit_defaults=True):
    previous_close_at: int = 0
    prices: list[Doubted] = []
    prices_of: dict[str, list[int]] = {}  # by family: its places in `prices`
    rates: list[Doubted] = []
    unpriced: list[str] = []  # members with no price since the close before
    unheard: list[str] = []  # members whose last price may be older than it should be,
    unheard_on: dict[str, list[str]] = {}  # and by family, the exchanges for which that was a doubt
    unofficial: list[str] = []  # members with no official close, where the family asks for them


def doubts_in(
    watch: JumpWatch,
    name: str,
    used: float,
    last_close_at: int,
    *,
    exchange: str = "",
    label: str = "",
    age: int = NEVER,
) -> Iterator[Doubted]:
    """What the jump filter holds against a price, or without `exchange` a rate, that a close `used`.

    `age` is how much older that was than the latest to be offered.
    """
    label = label or name
    if used and watch.suspect:
        what = f"{label} stood at {figure(used)} while {figure(watch.suspect)} was kept out"
        yield Doubted(
            name,
            what,
            watch.suspect_asof,
            used,
            watch.suspect,
            exchange,
            is_kept_out=True,
            is_recent=age <= _RECENT,
        )
    if used and (jump := watch.jump) and not (jump.confirmed or jump.needs_restatement):
        yield Doubted(
            name,
            f"{label} jumped from {figure(jump.before)} to {figure(jump.after)}",
            jump.at,
            used,
            used / jump.ratio,
            exchange,
            is_lasting=jump.lasting,
            has_stood=not jump.is_in_doubt(last_close_at),
        )
