"""Which of the usual columns a universe must have, and what stands in for those that nothing reads."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace as with_fields
from typing import Any

from msgspec.structs import replace

from streamcalc.core.errors import InputError
from streamcalc.core.model.action_terms import ShareChange
from streamcalc.core.model.currencies import currency_code
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.events import Action
from streamcalc.formats.review_files import required_columns, securities_of
from streamcalc.formats.tables.header import require
from streamcalc.formats.tables.whole_table import Table
from streamcalc.review.candidates import COUNTS, Candidate
from streamcalc.review.rules import Rules

# ZZ is ISO's code for no country. The count is large, so that index shares made from it round well.
_STAND_INS = {
    "company": "",
    "member": "",
    "country": "ZZ",
    "usd_rate": "1",
    "shares": "1000000000",
    "free_float": "1",
}
_EVERY_REVIEW = "every review"


def readers(family: Family, rules: Rules[Any]) -> dict[str, str]:
    """Each column that is needed whatever the currencies, with the first rule that reads it."""
    found = dict.fromkeys(("symbol", "exchange", "currency", "price"), _EVERY_REVIEW)
    for column, rule in (*rules.reads(), *_read_by_calculator(family)):
        found.setdefault(column, rule)
    own = (name for name in required_columns(rules.row) if name not in (*_STAND_INS, *found))
    return found | dict.fromkeys(own, f"the rulebook {rules.rulebook}")


def _read_by_calculator(family: Family) -> Iterator[tuple[str, str]]:
    if family.withholding and any(index.returns != "gross" for index in family.index):
        yield "country", "[withholding]"
    if family.actions.replace != "never" and family.actions.replacement_weight == "market_cap":
        yield from ((column, "actions.replacement_weight") for column in COUNTS)


def candidates_of(
    table: Table, family: Family, rules: Rules[Any], filled: Collection[str]
) -> list[Candidate]:
    """`filled` are the columns that an index will fill."""
    needed = readers(family, rules)
    currencies = sorted(set(map(currency_code, filter(None, set(table.text("currency"))))))
    if currencies == ["USD"]:
        needed.pop("usd_rate", None)
    elif len(currencies) > 1:
        needed.setdefault("usd_rate", f"a review of prices in {' and '.join(currencies)}")
    for column in filled:
        needed.pop(column, None)
    _require(table, needed)
    absent = {name: [cell] * len(table) for name, cell in _STAND_INS.items() if name not in table}
    stocks = securities_of(
        rules.row, with_fields(table, columns=table.columns | absent), rules.extras(), filled
    )
    stand_ins = frozenset(name for name in absent if _STAND_INS[name])
    if currencies == ["USD"]:
        stand_ins -= {"usd_rate"}  # 1 is the true rate
    return [replace(stock, stand_ins=stand_ins) for stock in stocks] if stand_ins else stocks


def _require(table: Table, needed: dict[str, str]) -> None:
    problems: list[str] = []
    for rule in dict.fromkeys(needed.values()):
        try:
            require(table.path, table.columns, [name for name in needed if needed[name] == rule], rule)
        except InputError as error:
            problems += error.args
    if problems:
        raise InputError(*problems)


def notional_counts(family: Family, stock: Candidate) -> list[str]:
    """The counts that the universe lacks, and that a share change would set to a company's true one."""
    takes_changes = family.method == "divisor" and family.actions.share_changes != "never"
    return [column for column in COUNTS if takes_changes and column in stock.stand_ins]


def warning_of(notional: list[str]) -> str:
    return (
        f"the universe has no {' or '.join(notional)}, so a share change would give a member a wrong weight: "
        'add what it lacks, or set actions.share_changes = "never"'
    )


def refuse_share_changes(notional: list[str], actions: Iterable[Action]) -> None:
    """`actions` are those of the selected."""
    for action in actions:
        if isinstance(action.terms, ShareChange):
            raise InputError(f"{action} of {action.ex_date}: {warning_of(notional)}")
