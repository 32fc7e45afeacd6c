"""An index's rules in words, by heading, and what its kind of return means."""

import re
from calendar import month_name
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal

from msgspec.structs import asdict

from streamcalc.core.model.definitions import Family, Futures, Index
from streamcalc.core.model.derivations import Kind, as_percent
from streamcalc.review.rulebook import Rulebook
from streamcalc.review.screens import figure, percent

Stated = Iterator[tuple[str, str]]

_RETURNS = {
    "price": ("Price return", "Follows prices alone: ordinary dividends are left out."),
    "net": ("Net total return", "Dividends are reinvested on their ex-dates, less withholding tax."),
    "gross": ("Gross total return", "Dividends are reinvested on their ex-dates, before tax."),
    "excess": ("Excess return", "The gain or loss on the contracts alone, with no interest on collateral."),
}
_KINDS: dict[Kind, tuple[str, str]] = {
    "leveraged": (
        "Leveraged",
        "A multiple of the parent's return on each day. Over longer periods its return is not that multiple "
        "of the parent's. A level that reaches 0 stays there.",
    ),
    "excess_return": ("Excess return", "The parent's return, less interest."),
    "total_return": ("Total return", "The parent's return, plus interest on collateral."),
    "decrement": ("Decrement", "The parent's return, less a fixed charge that accrues each calendar day."),
    "volatility_target": (
        "Volatility target",
        "Holds more of the parent when that is calm, and less when it is not.",
    ),
    "blend": ("Blend", "Several indices in fixed weights, which drift between rebalances."),
    "hedged": ("Currency hedged", "The parent's return, plus the gain or loss on one-month forwards."),
    "dividend_points": (
        "Dividend points",
        "A running sum of the ordinary dividends of the parent's members, before tax, in points of the "
        "parent. It is no investment, and has no return.",
    ),
}


def type_of(index: Index) -> tuple[str, str]:
    """The name of its kind or its return type, and what that means."""
    return _KINDS[index.kind] if index.kind else _RETURNS[index.returns or "price"]


def rules_of(family: Family, index: Index, book: Rulebook | None) -> dict[str, str]:
    base = f"{figure(index.level)} on {family.start.date}"
    stated = {"Base": f"{base}. Calendar: {' or '.join(family.schedule.calendar_names)}."}
    if book:
        return stated | dict(_of_shares(book, index))
    return stated | dict(_of_futures(family.futures) if family.futures else _of_derived(family, index))


def _and(words: Iterable[str]) -> str:
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def _months(months: Iterable[int]) -> str:
    return (
        _and(month_name[month] for month in months)
        if len(months := sorted(set(months))) < 12
        else "each month"
    )


def _day(phrase: str) -> str:
    """Of a month, with a weekday's capital."""
    return re.sub(r"[a-z]+day", lambda found: found[0].capitalize(), phrase.lower())


def _earlier(days: int) -> str:
    return f"{days} trading day{'s' * (days > 1)} earlier" if days else "on that day"


def _of_shares(book: Rulebook, index: Index) -> Stated:
    family, timetable = book.family, asdict(book.timetable)
    when = f"In {_months(timetable['months'])}."
    if day := timetable.get("effective"):
        moved = f"{timetable['days_before']} trading days before " if timetable["days_before"] else ""
        selection, weighting = timetable["selection_days"], timetable["weighting_days"]
        weighting = selection if weighting is None else weighting
        when = (
            f"After the close of {moved}the {_day(day)} of {_months(timetable['months'])}. Members are "
            f"selected {_earlier(selection)}, and weighted {_earlier(weighting)}."
        )
    if checks := timetable.get("check_months"):
        when += f" Members are also checked, for a committee, at the end of {_months(checks)}."
    yield "Reviews", when
    yield from book.rules.in_words()
    if index.returns == "net":
        taxes = (f"{country} {_by_date(rate, percent)}" for country, rate in family.withholding.items())
        yield "Withholding tax", f"{'; '.join(taxes) or 'None is given'}."


def _by_date(value: object, worded: Callable[..., str]) -> str:
    if not isinstance(value, dict):
        return worded(value)
    return ", ".join(f"{worded(each)} from {since}" for since, each in sorted(value.items()))


def _of_futures(futures: Futures) -> Stated:
    yield (
        "Contracts",
        f"{futures.root}. From January to December it holds {futures.active.strip()}, and rolls into "
        f"{futures.next.strip()}.",
    )
    but = ", but for those that the definition lists" if futures.last_trading_days else ""
    yield "Last trading day", f"The {_by_date(futures.expiry, _day)} of the contract's month{but}."
    yield (
        "Roll",
        f"Begins {futures.roll_start} trading days before the last. Day by day, the next contract weighs "
        f"{_and(map(percent, futures.daily_weights))}. The weights apply to {futures.weighting}.",
    )
    window = futures.twap and f"The mean price of the trades from {futures.twap[0]} to {futures.twap[1]}."
    yield "Closing price", window or "The settlement price."


def _of_derived(family: Family, index: Index) -> Stated:
    assert index.kind
    if index.parent:
        whose = "priced by the input" if index.parent in family.start.prices else "at its published level"
        yield "Parent", f"{index.parent}, {whose}."
    yield from _RULES.get(index.kind, lambda _: iter(()))(index)
    if index.rate:
        spread = f" {index.spread:+f}%" if index.spread else ""
        accrual = (
            "as a 91-day bill" if index.accrual == "bill" else f"over {index.day_count or 360} days a year"
        )
        yield "Interest", f"{index.rate}{spread}, as of the previous close, accrued {accrual}."


def _leveraged(index: Index) -> Stated:
    assert index.factor
    yield "Factor", f"{figure(index.factor)} times the parent's move since the previous close."
    if index.borrow and index.factor < 0:
        cost = as_percent(index.borrow)
        yield "Borrowing cost", f"{index.borrow}." if cost is None else f"{figure(cost)}% a year."
    if index.reset:
        yield "Reset", f"During the day, once the parent has moved {percent(index.reset)} against the index."


def _decrement(index: Index) -> Stated:
    charge = f"{figure(index.points)} points" if index.points else f"{figure(index.percent or Decimal())}%"
    yield "Charge", f"{charge} a year of {index.day_count or 365} days."


def _volatility_target(index: Index) -> Stated:
    assert index.target and index.max_exposure and index.lambdas and index.start_volatility
    yield "Target", f"A volatility of {figure(index.target)}% a year."
    yield "Cap", f"The exposure is at most {percent(index.max_exposure)}."
    yield (
        "Parent's volatility",
        f"From its daily log returns, with a decay of {' or '.join(map(figure, index.lambdas))}"
        f"{', whichever gives more' if len(index.lambdas) > 1 else ''}, and a lag of {index.lag or 1} "
        f"in closes. It starts at {figure(index.start_volatility)}%.",
    )
    if index.rate:
        total = "Cash earns interest, and borrowing costs it."
        yield "Funding", total if index.funding == "total" else "All of the exposure costs interest."


def _blend(index: Index) -> Stated:
    yield "Parts", f"{_and(f'{part} {percent(weight)}' for part, weight in (index.parts or {}).items())}."
    yield "Rebalanced", f"{(index.rebalance or 'monthly').capitalize()}."


def _hedged(index: Index) -> Stated:
    sold = [f"{currency} {percent(weight)}" for currency, weight in (index.currencies or {}).items()]
    weights = _and(sold) if sold else "Each currency at its weight in the parent"
    yield "Hedge", f"{weights}, sold one month forward at each month's last close."
    yield "Rates", f"{index.fixing} for spot, and {index.forward} for forwards."


def _dividend_points(index: Index) -> Stated:
    resets = index.resets
    yield "Reset", f"To 0, after the {_day(resets.day)} of {_months(resets.months)}." if resets else "Never."


_RULES: dict[Kind, Callable[[Index], Stated]] = {
    "leveraged": _leveraged,
    "decrement": _decrement,
    "volatility_target": _volatility_target,
    "blend": _blend,
    "hedged": _hedged,
    "dividend_points": _dividend_points,
}
