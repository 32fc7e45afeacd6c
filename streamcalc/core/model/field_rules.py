"""The kinds of value in definitions and events, each with the rule that it must meet.

`formats.files.validation` applies the rules, and quotes them when it refuses a value.
"""

import re
from collections.abc import Callable
from datetime import date
from decimal import Decimal
from typing import Annotated, Any, TypeVar
from zoneinfo import ZoneInfo

from msgspec import Meta

from streamcalc.core.limits import LARGEST, MAX_NAME, SMALLEST
from streamcalc.core.model.currencies import SPELLINGS
from streamcalc.core.model.exchanges import TIMEZONES

_T = TypeVar("_T")
LASTING = "lasting"
# A stored field that is often large, and as it was the day before: a value, or a table of them by name.
Lasting = Annotated[_T, LASTING]


def rule(text: str, holds: Callable[[Any], object]) -> Meta:
    return Meta(description=text, extra={"holds": holds})


def _range(text: str, holds: Callable[[Any], object]) -> Meta:
    """A rule that all positive numbers meet if the least and the greatest of them do."""
    return Meta(description=text, extra={"holds": holds, "is_range": True})


def matching(text: str, pattern: str) -> Meta:
    return rule(text, re.compile(pattern).fullmatch)


def is_name(text: str) -> bool:
    return 0 < len(text) <= MAX_NAME and text.isprintable() and text == text.strip()


def is_timezone(name: str) -> bool:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return False
    return True


def is_isin(text: str) -> bool:
    """ISO 6166: letters count as 10 to 35, and the digits then pass Luhn's test."""
    if not re.fullmatch("[A-Z]{2}[A-Z0-9]{9}[0-9]", text):
        return False
    digits = "".join(str(int(each, 36)) for each in text)[::-1]
    return sum(sum(divmod(int(digit) << n % 2, 10)) for n, digit in enumerate(digits)) % 10 == 0


def _in_range(number: Decimal) -> bool:
    return SMALLEST <= float(number) <= LARGEST


is_pair = re.compile(r"([A-Z]{3})(?!\1)[A-Z]{3}").fullmatch

Positive = Annotated[Decimal, _range(f"a positive number ({SMALLEST:g} to {LARGEST:g})", _in_range)]
NonNegative = Annotated[Decimal, _range("a number, 0 or more", lambda x: x == 0 or _in_range(x))]
Signed = Annotated[Decimal, _range("a number", lambda x: x == 0 or _in_range(x.copy_abs()))]
Fraction = Annotated[Decimal, _range("a number from 0 to 1", lambda x: x == 0 or (_in_range(x) and x <= 1))]
Float = Annotated[Decimal, _range("a number above 0, at most 1", lambda x: _in_range(x) and x <= 1)]
Places = Annotated[int, rule("a whole number from 0 to 20", lambda n: 0 <= n <= 20)]
Count = Annotated[int, rule("a whole number, 0 or more", lambda n: 0 <= n < 10**9)]
Day = Annotated[date, rule("a date such as 2024-01-19, from 1980 to 2199", lambda d: 1980 <= d.year < 2200)]
Name = Annotated[str, rule(f"text of 1 to {MAX_NAME} characters with no space at either end", is_name)]
Words = Annotated[str, rule("text of 1 to 500 characters", lambda s: s.strip() and len(s) <= 500)]
Currency = Annotated[str, matching("three capital letters, such as INR", "|".join(["[A-Z]{3}", *SPELLINGS]))]
Country = Annotated[str, matching("two capital letters, such as IN", "[A-Z]{2}")]
Isin = Annotated[str, rule("an ISIN of 12 characters, the last being its check digit", is_isin)]
Pair = Annotated[str, rule("two currencies, such as USDINR", is_pair)]
Mic = Annotated[str, rule("the MIC of a known exchange, such as XNSE", TIMEZONES.__contains__)]
Timezone = Annotated[str, rule("a time zone such as Asia/Kolkata", is_timezone)]
