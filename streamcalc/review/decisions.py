"""The record of a review: why each security is in or out, and the figures behind that."""

from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal

from streamcalc.review.candidates import C, Candidate
from streamcalc.review.screens import Failure, can_be_held, lacks_data

Figure = Decimal | int | None


class Decisions:
    def __init__(self) -> None:
        self.reasons: dict[str, str] = {}
        self.figures: dict[str, dict[str, Figure]] = {}  # by column, then symbol
        self.warnings: list[str] = []

    def explain(self, stock: Candidate, reason: str) -> None:
        """The last reason given for a security is the one that decided it."""
        self.reasons[stock.symbol] = reason

    def note(self, stock: Candidate, **figures: Figure) -> None:
        for column, value in figures.items():
            self.figures.setdefault(column, {})[stock.symbol] = value

    def warn(self, warning: str) -> None:
        self.warnings.append(warning)

    def warn_if_short(self, found: int, wanted: int) -> None:
        if 0 < found < wanted:
            self.warn(f"only {found} qualify, fewer than the rulebook's {wanted}: all of them are selected")

    def screen(self, universe: Iterable[C], tests: Callable[[C], Iterable[Failure]]) -> list[C]:
        """The securities that pass every test. The first that another fails is its reason."""
        return self.screen_by(universe, [lambda stock: next(filter(None, tests(stock)), None)])

    def screen_by(self, universe: Iterable[C], tests: Sequence[Callable[[C], Failure]]) -> list[C]:
        eligible, incomplete, tests = [], [], [can_be_held, *tests]
        for stock in universe:
            for test in tests:
                if failure := test(stock):
                    self.explain(stock, f"not eligible: {failure}")
                    if lacks_data(failure):
                        incomplete.append(f"{stock.symbol} ({failure})")
                    break
            else:
                eligible.append(stock)
        if incomplete:
            self.warn(f"not eligible for lack of data: {listed(incomplete)}")
        return eligible


def listed(items: Sequence[str], most: int = 5, between: str = ", ") -> str:
    return between.join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")
