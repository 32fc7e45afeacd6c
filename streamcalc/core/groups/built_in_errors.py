"""Errors that no later price can mend: a change was valued at an input that was in doubt.

Any kind of family records one with `publication.built_in.add`. From then on its levels are indicative, until
a `confirm` names the input or the family. A restatement runs the change again, and records nothing if the
input is then sound. One that is on `Trial` can also be ended by later prices, given to `weigh`.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import date
from itertools import zip_longest
from math import log

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.exact import Mask
from streamcalc.core.groups.doubts import WEIGHT_SLACK, with_doubts
from streamcalc.core.instants import NEVER
from streamcalc.core.market.jump_filter import REMEMBERED
from streamcalc.core.market.last_prices import LastPrices
from streamcalc.core.model.definitions import Checks
from streamcalc.core.model.records import Doubt, Subject, Verdict

_MOST_TOLD = 20  # of one family at a time


class Trial(Struct, frozen=True, omit_defaults=True):
    """A price or a rate was `used` that should perhaps have been `instead`. Those from `after` on decide.

    An ordinary jump is borne out by a price that is nearer to it than to the one before. Once a close has
    seen that, it is watched for some days more, in case it jumps back. Where `instead` was kept out, the
    first later price decides, and must be within `tolerance` of the one used.
    """

    name: str
    used: float
    instead: float
    after: int
    exchange: str = ""  # none for a rate
    tolerance: float = 0
    is_borne_out: bool = False  # by the latest price
    has_stood: bool = False  # through a close

    def at(self, price: float, limit: float, *, is_close: bool) -> "Trial | None":
        """What a later price makes of it. None: it has failed. `limit` is the least move that is a jump."""
        move = price / self.used - 1
        if self.tolerance:
            is_near = self.has_stood or abs(move) < self.tolerance
            return replace(self, is_borne_out=True, has_stood=True) if is_near else None
        is_back = abs(log(price / self.instead)) < abs(log(price / self.used))
        if self.has_stood:
            is_back &= abs(move) > limit
        if not is_close:
            return replace(self, is_borne_out=not is_back)
        if is_back:
            return None
        return replace(self, used=price, instead=self.instead * (1 + move), is_borne_out=True, has_stood=True)


class BuiltInError(Struct, frozen=True, omit_defaults=True, kw_only=True):
    """A doubted input that a change was valued at. Its fields are a stored format."""

    name: str  # of the input, as a `confirm` gives it: a symbol, a pair or an exchange
    what: str  # the doubt, naming the input: "BBB jumped from 100 to 10000"
    change: str  # what was valued at it: "rebalance r1"
    day: date  # of the input, which is the first day to restate
    since: int  # a `confirm` from this time on covers it, even one that came before the change
    until: int = NEVER  # of a lack of prices: so does an earlier one whose own `until` reaches this
    sizes: tuple[float, ...]  # for each of the family's indices: by what part its level may be out
    is_weight: bool = False  # `sizes` are the parts of the index that it bears on: the error is unknown
    aliases: tuple[str, ...] = ()  # other names that a `confirm` may give
    trial: Trial | None = None

    def described(self, size: float) -> str:
        percent = f"{size * 100:.2f}%"
        effect = (
            f"bears on {percent} of the index" if self.is_weight else f"may put the level out by {percent}"
        )
        return f"an error may be built in by {self.change}: on {self.day}, {self.what}, which {effect}"


class BuiltInErrors:
    """Those of a group, by family. `rows` are the places of each family's indices."""

    def __init__(self, rows: Mapping[str, slice], checks: Checks, prices: LastPrices) -> None:
        self._rows, self._checks, self._prices = rows, checks, prices
        self.is_on = checks.switches.records_built_in_errors and bool(checks.material)
        self._errors: dict[str, list[BuiltInError]] = {}
        self._trials: set[Trial] | None = None
        self._doubts: list[Doubt] | None = None
        self._doubted: Mask | None = None
        self._applied: tuple[Verdict, Verdict] | None = None

    def of(self, family: str) -> list[BuiltInError]:
        return self._errors.get(family, [])

    def put(self, family: str, errors: Iterable[BuiltInError]) -> None:
        """Sets all of a family's, as when it is restored."""
        self._errors[family] = list(errors)
        if not self._errors[family]:
            del self._errors[family]
        self._trials = self._doubts = self._doubted = self._applied = None

    def is_material(self, size: float) -> bool:
        return size > 0 and size >= float(self._checks.material) - WEIGHT_SLACK

    def is_confirmed(self, names: Iterable[str], since: int, until: int = NEVER) -> bool:
        confirms = filter(None, map(self._prices.confirms.get, names))
        return any(each.ts >= since or (each.until or 0) >= until for each in confirms)

    def add(self, family: str, error: BuiltInError) -> bool:
        """Records it, unless it is not material or is confirmed already. Returns whether it did."""
        if not (self.is_on and any(map(self.is_material, error.sizes))):
            return False
        if self.is_confirmed((error.name, *error.aliases), error.since, error.until):
            return False
        self.put(family, [*self.of(family), error])
        return True

    def naming(self, name: str) -> list[str]:
        """The families with an error that a `confirm` of `name` would end."""
        return [f for f, errors in self._errors.items() if any(_is_named(f, e, name) for e in errors)]

    def confirm(self, name: str) -> None:
        for family in self.naming(name):
            self.put(family, [error for error in self.of(family) if not _is_named(family, error, name)])

    def weigh(self, later: Callable[[Trial], float | None], now: int, *, is_close: bool) -> None:
        """Tries those that are on trial. `later` gives the last price since a trial's `after`, if any."""
        if self._trials is None:
            self._trials = {e.trial for errors in self._errors.values() for e in errors if e.trial}
        outcomes: dict[Trial, Trial | None] = {}
        for trial in self._trials:
            limit = self._checks.price_jump if trial.exchange else self._checks.fx_jump
            price = later(trial)
            if price and (outcome := trial.at(price, float(limit), is_close=is_close)) != trial:
                outcomes[trial] = outcome
        for family, errors in list(self._errors.items()) if outcomes or (is_close and self._trials) else ():
            tried = (replace(e, trial=outcomes[e.trial]) if e.trial in outcomes else e for e in errors)
            self.put(family, [error for error in tried if not _is_over(error.trial, now)])

    @property
    def doubts(self) -> list[Doubt]:
        """The words are put together only when an error has changed."""
        if self._doubts is None:
            self._doubts = self._as_doubts() if self._checks.material else []
        return self._doubts

    @property
    def doubted(self) -> Mask:
        """Which indices have one."""
        if self._doubted is None:
            self._doubted = np.zeros(max(rows.stop for rows in self._rows.values()), bool)
            self._doubted[[row for doubt in self.doubts for row in doubt.reasons]] = True
        return self._doubted

    def applied_to(self, verdict: Verdict) -> Verdict:
        if not (self._errors and self._checks.material):
            return verdict
        if not self._applied or self._applied[0] is not verdict:
            self._applied = verdict, with_doubts(verdict, self.doubts)
        return self._applied[1]

    def _told(self, errors: list[BuiltInError]) -> Iterator[BuiltInError]:
        """The first few that stand, and any other without which an index would pass for firm."""
        doubted: set[int] = set()
        for n, error in enumerate(e for e in errors if not (e.trial and e.trial.is_borne_out)):
            own = {place for place, size in enumerate(error.sizes) if self.is_material(size)}
            if n < _MOST_TOLD or not own <= doubted:
                doubted |= own
                yield error

    def _as_doubts(self) -> list[Doubt]:
        """A doubt has one reason for an index, so there is one for each family's first error, and so on."""
        standing = ([(family, e) for e in self._told(errors)] for family, errors in self._errors.items())
        doubts = []
        for errors in zip_longest(*standing):
            reasons, subjects = {}, {}
            for family, error in filter(None, errors):
                for row, size in enumerate(error.sizes, self._rows[family].start):
                    if self.is_material(size):
                        reasons[row] = text = error.described(size)
                        subjects[text] = Subject(error.name, built_in_on=error.day)
            doubts.append(Doubt("built_in", reasons, subjects=subjects))
        return doubts


def _is_named(family: str, error: BuiltInError, name: str) -> bool:
    return name in (family, error.name, *error.aliases)


def _is_over(trial: Trial | None, now: int) -> bool:
    return bool(trial and trial.has_stood and trial.is_borne_out and now - trial.after > REMEMBERED)
