"""The free text in which NSE gives a corporate action's terms.

A line is understood only if known phrases account for every word of it.
"""

import re
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple


class NotUnderstood(Exception):
    """Says why."""


class Terms(NamedTuple):
    """What one phrase says. A ratio is `new` shares for every `held`."""

    action: str
    amount: Decimal | None = None
    new: int | None = None
    held: int | None = None
    premium: Decimal | None = None  # of a rights issue, on top of the face value
    old_face: Decimal | None = None
    new_face: Decimal | None = None


_NUMBER = r"((?:[1-9]\d{0,2}(?:,\d{2,3}){0,3},\d{3}|\d{1,12})(?:\.\d{1,12})?)"
_RUPEES = r"(?:rs|re|inr|₹)\.? ?"
_MONEY = rf"(?:{_RUPEES})?{_NUMBER}(?: ?/-)?"
_EACH = r"(?: ?(?:per (?:equity )?(?:share|sh|unit)|each)\b)"
_RATIO = r"([1-9]\d{0,8}) ?: ?([1-9]\d{0,8})"
_DASH = r" ?-? ?"
_BETWEEN_PHRASES = re.compile(r" ?(?:[/&+;]|and\b) ?| |\.?$")
_PARTS_TOLERANCE = Decimal("0.01")


def _number(text: str) -> Decimal:
    return Decimal(text.replace(",", ""))


def _positive(text: str) -> Decimal:
    if not (number := _number(text)):
        raise NotUnderstood("an amount is zero")
    return number


def _dividend(special: str | None, amount: str) -> Terms:
    return Terms("special_dividend" if special else "dividend", amount=_positive(amount))


def _distribution(amount: str, parts: str | None) -> Terms:
    """A trust pays its interest, dividends and returned capital as one sum."""
    listed = [_number(part) for part in re.findall(rf"\b{_RUPEES}{_DASH}{_NUMBER}", parts or "")]
    if parts and abs(sum(listed) - _number(amount)) > _PARTS_TOLERANCE:
        raise NotUnderstood("its parts do not add up to its total")
    if parts and re.search("bonus|split|rights|merger|consolidat", parts):
        raise NotUnderstood("its terms are in no known form")
    return _dividend(None, amount)


def _bonus(new: str, held: str) -> Terms:
    return Terms("bonus", new=int(new), held=int(held))


def _rights(new: str, held: str, premium: str | None) -> Terms:
    return Terms("rights", new=int(new), held=int(held), premium=_number(premium or "0"))


def _face_value_change(consolidation: str | None, old: str, new: str) -> Terms:
    old_face, new_face = _positive(old), _positive(new)
    if old_face == new_face or bool(consolidation) != (new_face > old_face):
        raise NotUnderstood("its face values contradict its words")
    ratio = Fraction(old_face) / Fraction(new_face)
    return Terms("split", new=ratio.numerator, held=ratio.denominator, old_face=old_face, new_face=new_face)


def _changes_no_level() -> None:
    """A buy-back changes none on its ex-date: the shares that it retires come later, as a share change."""


_PHRASES: dict[str, Callable[..., Terms | None]] = {
    rf"(?:(special) ?)?(?:(?:interim|final) ?)?dividend(?: of)?{_DASH}{_MONEY}{_EACH}": _dividend,
    rf"distribution{_DASH}{_MONEY}{_EACH}"
    r"(?: in the form of interest$|( (?:compris|consist).*))?": _distribution,
    rf"bonus(?: issue)?{_DASH}{_RATIO}": _bonus,
    rf"rights(?: issue)?{_DASH}{_RATIO} ?(?:@|at) ?(?:par\b|premium(?: of)? ?{_MONEY}{_EACH}?)": _rights,
    r"(?:face value split(?: ?\(sub-division\))?|(consolidation) of (?:equity )?shares)"
    rf"{_DASH}from {_MONEY}{_EACH}? to {_MONEY}{_EACH}?": _face_value_change,
    r"(?:annual|extra[ -]?ordinary) general meeting|[ae]gm|annual book closure|interest payment|buy ?-?back"
    r"(?: of shares)?": _changes_no_level,
}
_PATTERNS = {re.compile(phrase, re.ASCII): build for phrase, build in _PHRASES.items()}


def read_purpose(purpose: str) -> list[Terms]:
    """Empty for a line that changes no level, such as a meeting."""
    text = " ".join(re.sub("[\u2010-\u2014]", "-", purpose).lower().split())
    found = []
    while True:
        terms, text = _first_phrase(text)
        if terms:
            found.append(terms)
        if not text:
            return found


def _first_phrase(text: str) -> tuple[Terms | None, str]:
    for pattern, build in _PATTERNS.items():
        if (phrase := pattern.match(text)) and (gap := _BETWEEN_PHRASES.match(text, phrase.end())):
            return build(*phrase.groups()), text[gap.end() :]
    raise NotUnderstood("its terms are in no known form" if re.search(r"\d", text) else "it gives no terms")
