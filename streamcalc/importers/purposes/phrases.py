"""The phrases of a purpose, to terms.

A line is understood only if known phrases account for every word of it. The patterns are matched against
the text as `spelling` leaves it, in which every word ends with a space.
"""

import re
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from streamcalc.importers.purposes import NotUnderstood
from streamcalc.importers.purposes.spelling import respelled


class Terms(NamedTuple):
    """What one phrase says. A ratio is `new` shares for every `held`."""

    action: str
    amount: Decimal | None = None
    label: str = ""  # of a dividend, such as "2nd interim"
    new: int | None = None
    held: int | None = None
    price: Decimal | None = None  # of a rights issue
    premium: Decimal | None = None  # or else what it costs on top of the face value
    old_face: Decimal | None = None
    new_face: Decimal | None = None


_LONGEST = 2000
_PARTS_TOLERANCE = Decimal("0.01")

_NUMBER = r"(?!0\d+ )(\d+(?:\.\d+)?) "
_EACH = r"(?:per (?:equity )?(?:share|unit) (?:each )?|each )"
_MONEY = rf"₹?{_NUMBER}{_EACH}?"
_OF_FACE_VALUE = r"(?<=share )(?:of (?:face value (?:of )?)?₹\S+ (?:each )?|₹\S+ each )"
# A bare number after "Dividend" may be a percentage that lost its sign.
_PER_SHARE = rf"(?=₹|\S+ per ){_MONEY}(?:{_OF_FACE_VALUE})?"
_LEAD = r"(?:(?:[-:@]|of|at) )*"
_RATIO = (
    rf"{_LEAD}(?:(?:in (?:the )?)?ratio {_LEAD})?"
    r"([1-9]\d{0,8}) (?::|(?:(?:equity )?share )?for(?: every)?) ([1-9]\d{0,8}) "
    r"(?:(?:equity )?share (?:held )?)?"
)
_OF_SHARES = r"(?:issue )?(?:of )?(?:- )?(?:equity )?(?:share )?(?:issue )?"
_LABEL = r"(?:(?:special|spl|interim|int|final|onetime|\d[a-z]{2}) )"
_DIVIDEND = rf"({_LABEL}*(?:- )?dividend (?:(?:- )?{_LABEL}+)?){_LEAD}{_PER_SHARE}"
_INCLUDED = rf"(?:\( )?(?:including|incl|includes|inclusive of) (?:a )?(?:special|spl) (?:dividend )?{_LEAD}"
_FACE_VALUE = rf"(?:face value (?:of )?)?{_MONEY}"
_CHANGE = r"(?:split|spl|subdivision|consolidation) "
_REVISED = r"(?:\( )?(?:purpose |(?:record |book closure |bc )?dates? )?revised (?:\) )?"
_BETWEEN_PHRASES = re.compile(r"(?:(?:[-/&+;,]|and) )*")


def _positive(text: str) -> Decimal:
    if not (number := Decimal(text)):
        raise NotUnderstood("an amount is zero")
    return number


def _dividend(words: str, amount: str, words_after: str | None = None) -> list[Terms]:
    written = re.findall(r"\w+", words + (words_after or ""))
    labels = [{"int": "interim", "spl": "special"}.get(word, word) for word in written]
    if "onetime" in labels and "special" not in labels:
        raise NotUnderstood("it does not say whether a one-time dividend is special")
    label = " ".join(sorted(set(labels) - {"dividend"}))
    return [Terms("special_dividend" if "special" in labels else "dividend", _positive(amount), label)]


def _dividend_with_special(words: str, total: str, special: str) -> list[Terms]:
    if Decimal(special) >= Decimal(total):
        raise NotUnderstood("its special dividend is not less than the total that includes it")
    return _dividend(words, str(Decimal(total) - Decimal(special))) + _dividend("special", special)


def _distribution(amount: str, parts: str | None) -> list[Terms]:
    """A trust pays its interest, dividends and returned capital as one sum."""
    listed = map(Decimal, re.findall(r"₹([\d.]+)", parts or ""))
    if parts and abs(sum(listed) - Decimal(amount)) > _PARTS_TOLERANCE:
        raise NotUnderstood("its parts do not add up to its total")
    if parts and re.search("bonus|split|subdivision|rights|merger|consolidat", parts):
        raise NotUnderstood("its terms are in no known form")
    return _dividend("", amount)


def _bonus(new: str, held: str) -> list[Terms]:
    return [Terms("bonus", new=int(new), held=int(held))]


def _rights(new: str, held: str, premium: str | None, price: str | None) -> list[Terms]:
    if price:
        return [Terms("rights", new=int(new), held=int(held), price=_positive(price))]
    return [Terms("rights", new=int(new), held=int(held), premium=Decimal(premium or 0))]


def _face_value_change(words: str, values: str, old: str, new: str) -> list[Terms]:
    if not re.search("face value|₹|per", words + values):
        raise NotUnderstood("its numbers may be face values or numbers of shares")
    old_face, new_face = _positive(old), _positive(new)
    if old_face == new_face or ("consolidation" in words) != (new_face > old_face):
        raise NotUnderstood("its face values contradict its words")
    new_shares, held = (Fraction(old_face) / Fraction(new_face)).as_integer_ratio()
    return [Terms("split", new=new_shares, held=held, old_face=old_face, new_face=new_face)]


def _changes_no_level() -> list[Terms]:
    """A buy-back changes none on its ex-date: the shares that it retires come later, as a share change."""
    return []


_Phrases = dict[re.Pattern[str], Callable[..., list[Terms]]]

_PHRASES: _Phrases = {
    re.compile(phrase): build
    for phrase, build in (
        (
            rf"((?:face value |stock |share )?(?:- )?{_CHANGE}(?:(?:/ )?(?:face value )?{_CHANGE})?"
            rf"(?:of (?:equity )?share )?(?:(?:of |in |- )?face value )?){_LEAD}"
            rf"((?:from )?{_FACE_VALUE}(?:in)?to {_FACE_VALUE})",
            _face_value_change,
        ),
        (rf"{_DIVIDEND}(?:, )?{_INCLUDED}{_PER_SHARE}(?:\) )?", _dividend_with_special),
        (rf"{_DIVIDEND}(?:\( ({_LABEL}+)(?:dividend )?\) )?", _dividend),
        (
            rf"(?:income )?distribution {_LEAD}{_PER_SHARE}"
            r"(?:in the form of interest $|((?:\( )?(?:compris|consist).*))?",
            _distribution,
        ),
        (rf"(?:issue of )?bonus {_OF_SHARES}{_RATIO}", _bonus),
        (
            rf"rights {_OF_SHARES}{_RATIO}(?:fully paid (?:up )?(?:equity )?(?:share )?)?{_LEAD}(?:an? )?"
            rf"(?:par |premium {_LEAD}{_MONEY}|(?:issue )?price {_LEAD}{_MONEY})",
            _rights,
        ),
        (
            r"(?:annual |extraordinary )?general meeting |[ae] ?g ?m |eogm |(?:annual )?book closure "
            r"|annual closing |board meeting |meeting of (?:equity )?shareholders |postal ballot |voting "
            r"|election of directors? |change in registrar (?:and|&) transfer agent "
            r"|(?:interest|int) payment |buyback (?:of (?:equity )?share )?"
            rf"|^{_REVISED}|{_REVISED}(?!.*dividend)",  # between two dividends, one may replace the other
            _changes_no_level,
        ),
    )
}
# The second dividend of a line may have only its label. `/Spl Rs 10` is not taken for one: that is also
# how a split begins, and the older lines are cut to a fixed width.
_AFTER_A_DIVIDEND: _Phrases = _PHRASES | {
    re.compile(rf"(?!(?<=/ )spl )({_LABEL}+){_LEAD}{_PER_SHARE}"): _dividend
}

_CAUSES = {
    r"\d % ": "a percentage is of that day's face value, which the export does not give",
    r"(?:split|subdivision|consolidation) \D*\d+ : \d": "a split's ratio may be read either way round",
    r"rights \D*\d+ : \d+ (?:@|at) ₹": "its amount may be the price or the premium",
    r"\d": "its terms are in no known form",
    "": "it gives no terms",
}


def read_purpose(purpose: str) -> list[Terms]:
    """Empty for a line that changes no level, such as a meeting."""
    if len(purpose) > _LONGEST:
        raise NotUnderstood(f"it is longer than {_LONGEST:,} characters")
    text = respelled(purpose)
    found: list[Terms] = []
    terms: list[Terms] = []
    at = 0
    while not at or at < len(text):
        terms, at = _phrase_at(text, at, _AFTER_A_DIVIDEND if terms and terms[-1].amount else _PHRASES)
        found += terms
    _refuse_cash_named_twice([each for each in found if each.amount])
    return found


def _phrase_at(text: str, at: int, phrases: _Phrases) -> tuple[list[Terms], int]:
    """Its terms, and where the next begins."""
    for pattern, build in phrases.items():
        if (phrase := pattern.match(text, at)) and (gap := _BETWEEN_PHRASES.match(text, phrase.end())):
            return build(*phrase.groups()), gap.end()
    raise NotUnderstood(next(cause for pattern, cause in _CAUSES.items() if re.search(pattern, text)))


def _refuse_cash_named_twice(dividends: list[Terms]) -> None:
    if len(set(dividends)) < len(dividends):
        raise NotUnderstood("it may name one dividend twice")
    total = sum(each.amount or 0 for each in dividends)
    if len(dividends) > 2 and any(not each.label and 2 * (each.amount or 0) == total for each in dividends):
        raise NotUnderstood("one of its dividends may be the total of the others")
