"""How `explain` prints what it has found."""

import re
from collections.abc import Mapping
from decimal import Decimal
from itertools import accumulate

from msgspec.structs import astuple

from streamcalc.cli.common.printing import counted, plain, print_table
from streamcalc.core.exact import rounded, trusted
from streamcalc.core.groups.compositions import Composition, Contract, Derivation
from streamcalc.core.instants import rfc3339
from streamcalc.core.model.records import Adjustment
from streamcalc.formats.events.single_event import read_object
from streamcalc.run.proof.explain import Explanation, Restated

_LETTERS = re.compile(r"[A-Za-z_]+")


def print_explanation(found: Explanation, restated: Restated | None) -> None:
    print(found.record.decode(), end="\n\n")
    if restated:
        _print_restated(found, restated)
        print("As first published:", end="\n\n")
    _print_workings(found)


def _print_restated(first: Explanation, restated: Restated) -> None:
    for each in restated.by:
        print(
            plain(
                f"This is as first published. It was then restated from {each.first_day} by "
                f"{each.who}: {each.why}"
            )
        )
    records = [first.record, *map(str.encode, restated.revised)]
    labels = [
        "first published",
        *(f"restated, revision {read_object(each)['revision']}" for each in records[1:]),
    ]
    if restated.explanation and not restated.revised:  # only a close that changes is published again
        records, labels = [*records, restated.explanation.record], [*labels, "restated, not published"]
    rows = (
        (label, r["level"], r["status"]) for label, r in zip(labels, map(read_object, records), strict=True)
    )
    print_table(("", ">Level", "Status"), rows)
    print("\nAs restated:", *restated.revised[-1:], "", sep="\n")
    if restated.explanation:
        _print_workings(restated.explanation)
        print()
    else:
        print(f"To see how it was made, record an archive from {restated.by[0].first_day}.", end="\n\n")


def _print_workings(found: Explanation) -> None:
    if found.composition:
        _print_members(found.composition)
    if found.derivation:
        _print_formula(found.derivation)
    for contract in found.contracts:
        _print_contract(contract)
    if found.contracts:
        print(_chain_in_figures(found.contracts))
    record = read_object(found.record)
    if reason := record.get("reason"):
        print(plain(f"\nIt is {record['status']}, with a coverage of {record['coverage']}: {reason}"))
    if found.adjustments:
        _print_changes(found.adjustments)
    if found.notices:
        print(f"\nNotices of {found.day}:")
        print_table(("Time", "Cause", "Reason"), ((rfc3339(n.ts), n.cause, n.reason) for n in found.notices))


def _print_changes(adjustments: list[Adjustment]) -> None:
    print(f"\nChanges on {adjustments[0].date}:")
    rows: list[tuple[object, ...]] = []
    for each in adjustments:
        if not each.steps:
            rows.append((each.why, each.symbol, each.field, _short(each.before), _short(each.after)))
        divisor = each.before
        for n, (why, move) in enumerate(each.steps, 1):
            after = each.after if n == len(each.steps) else divisor + move  # the last takes up any rounding
            rows.append((why, "", "divisor", _short(divisor), _short(after)))
            divisor = after
    print_table(("Why", "Symbol", "Of", ">Before", ">After"), rows)


def _short(number: Decimal | None, places: int = 10) -> Decimal | None:
    return None if number is None else trusted(rounded(number, places))


def _print_members(composition: Composition) -> None:
    print_table(
        (
            "Symbol",
            ">Price",
            "",
            "Priced at",
            ">FX",
            ">Shares",
            ">Float",
            ">Cap factor",
            ">Weight",
            ">Points",
        ),
        (
            (
                c.security.symbol,
                _short(c.price),
                c.security.currency,
                rfc3339(asof) if asof else "never",
                _short(c.fx, 12),
                _short(c.shares),
                _short(c.free_float),
                _short(c.cap_factor, 16),
                f"{c.weight:.4%}",
                rounded(c.points, 6),
            )
            for c, asof in sorted(
                zip(composition.constituents, composition.asof, strict=True), key=lambda pair: -pair[0].weight
            )
        ),
    )
    print(f"\nDivisor: {plain(_short(composition.divisor, 20))}")
    if composition.cash_points:
        print(f"Dividend points: {plain(_short(composition.cash_points))}")
    print(f"Level before rounding: {plain(_short(composition.level, 14))}")


def _print_formula(made: Derivation) -> None:
    """The formula, then the same with each letter's number in its place."""
    numbers = {letter: plain(_short(number, 20)) for letter, number in made.numbers.items()}
    numbers = {letter: f"({text})" if text.startswith("-") else text for letter, text in numbers.items()}
    print(
        plain(f"{made.index.id} is of kind {made.index.kind}, and is chained from {made.since}."), end="\n\n"
    )
    rows = ((name, made.inputs_then.get(name), level) for name, level in made.inputs.items())
    print_table(("From", ">Then", ">Now"), rows)
    if made.rates:
        print()
        print_table(("Rate", "Dated", ">Percent a year"), map(astuple, made.rates))
    if numbers:
        print()
        print_table(("Term", ">Value"), ((letter, text.strip("()")) for letter, text in numbers.items()))
    in_figures = _in_figures(made.formula, numbers)
    print("\nLevel = " + "\n      = ".join(map(plain, dict.fromkeys([made.formula, in_figures]))))
    print(f"Level before rounding: {plain(_short(made.level, 20))}")


def _in_figures(formula: str, numbers: Mapping[str, str]) -> str:
    """A sum is written out, with a term for each NAME that has numbers such as "w of NAME"."""

    def filled(text: str, of: str = "") -> str:
        return _LETTERS.sub(lambda found: numbers.get(found[0] + of, numbers.get(found[0], found[0])), text)

    head, is_sum, tail = formula.partition("sum(")
    if not is_sum:
        return filled(formula)
    end = list(accumulate((each == "(") - (each == ")") for each in tail)).index(-1)
    names = dict.fromkeys(letter.partition(" of ")[2] for letter in numbers if " of " in letter)
    terms = " + ".join(filled(tail[:end], f" of {name}") for name in names)
    return filled(head) + (terms or "0") + filled(tail[end + 1 :])


def _print_contract(contract: Contract) -> None:
    if contract.trades:
        print_table(
            ("Time", "Id", ">Price", "In the TWAP?"),
            ((rfc3339(t.ts), t.id, t.price or "", t.status) for t in contract.trades),
        )
    counted_in = sum(trade.status == "counted" for trade in contract.trades)
    figures = {
        "weight": contract.weight,
        "previous reference": contract.previous_reference,
        "price used": contract.price,
    }
    listed = ", ".join(f"{name} {plain(_short(value))}" for name, value in figures.items())
    twap = f"TWAP {plain(_short(contract.twap))}" if contract.twap else "no TWAP"
    trades = f"{counted(counted_in, 'trade')} of {len(contract.trades):,}"
    source = f"; {twap} from {trades}" if contract.rules.twap else ""
    print(plain(f"{contract.symbol}: {listed}{source}"), end="\n\n")


def _chain_in_figures(contracts: list[Contract]) -> str:
    def figure(number: Decimal | None) -> str:
        return plain(_short(number, 20))

    now = [f"{figure(c.weight)} * {figure(c.price)}" for c in contracts]
    if contracts[0].rules.weighting == "prices":
        before = (f"{figure(c.weight)} * {figure(c.previous_reference)}" for c in contracts)
        growth = f"({' + '.join(now)}) / ({' + '.join(before)})"
    else:
        parts = (f"{part} / {figure(c.previous_reference)}" for part, c in zip(now, contracts, strict=True))
        growth = f"({' + '.join(parts)})"
    return f"Level before rounding: {figure(contracts[0].previous_close)} * {growth}"
