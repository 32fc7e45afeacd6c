"""The check of an index's members between reviews. It changes nothing: its findings are for a committee."""

from collections.abc import Collection, Mapping
from datetime import date
from typing import NamedTuple

from streamcalc.core.errors import InputError
from streamcalc.review.candidates import Candidate
from streamcalc.review.rulebook import Rulebook


class Finding(NamedTuple):
    symbol: str
    finding: str


def findings(book: Rulebook, rows: Mapping[str, Candidate], members: Collection[str]) -> list[Finding]:
    """`rows` are the universe's, by the symbols that `members` has."""
    found: list[Finding] = []
    for symbol in sorted(members):
        tests = book.rules.member_tests(rows[symbol]) if symbol in rows else ["it is not in the universe"]
        found += (Finding(symbol, failure) for failure in tests if failure)
    return found


def off_check_day(book: Rulebook, day: date) -> list[str]:
    """A warning, unless the members are due to be checked that day. Raises InputError if they never are."""
    if not (due := book.timetable.next_check(day, book.days)):
        raise InputError(
            f"{book.name} has no check of members: that needs review.check_months, of india-infrastructure"
        )
    return [] if due == day else [f"{day} is not a day for checking members: the next is {due}"]
