"""`review --check-members`: the check between reviews, from files or from the running index."""

import asyncio
from collections.abc import Collection

from streamcalc.cli.common.printing import plain
from streamcalc.cli.prepare.reviewing.request import Request, warn
from streamcalc.core.errors import InputError
from streamcalc.formats.files.csv_text import csv_bytes
from streamcalc.formats.files.writing import staged
from streamcalc.live_review.holding import Given, LiveReviewer
from streamcalc.live_review.in_force import file_and_name, rulebook_in_force, universes_of
from streamcalc.live_review.past import FamilyPast
from streamcalc.logs.log import Log
from streamcalc.review.member_check import Finding, findings, off_check_day
from streamcalc.review.rulebook import Rulebook

_Checked = tuple[Rulebook, Collection[str], list[Finding], list[str]]  # with the members, and warnings


def check_members(request: Request, log: Log | None) -> None:
    if log:
        with log.plainly():
            book, members, found, warnings = asyncio.run(log.persist(lambda: _from_run(request, log)))
    else:
        book, members, found, warnings = _from_files(request)
    with staged(request.out) as folder:
        (folder / "findings.csv").write_bytes(csv_bytes([Finding._fields, *found]))
    for warning in warnings:
        warn(warning)
    count = len({each.symbol for each in found})
    lines = [f"{book.name}: checked {len(members)} members on {request.day}; findings for {count}"]
    lines += (f"  {symbol}  {finding}" for symbol, finding in found)
    if found:
        lines.append("The index is unchanged. To remove a member, enter a delete with `streamcalc action`.")
    print(*map(plain, lines), plain(f"Wrote findings.csv in {request.out}"), sep="\n", flush=True)


def _from_files(request: Request) -> _Checked:
    book = Rulebook.read(request.family, request.reading.encoding)
    warnings = off_check_day(book, request.day)
    stocks = book.universe(book.read_universe(request.universe, request.reading), has_index=False)
    if not (members := {stock.symbol: stock for stock in stocks if stock.member}):
        raise InputError(
            f"{request.universe}: names no member to check: fill in its member column, or take the members "
            "from the running index with --live or --kafka"
        )
    return book, members, findings(book, members, members), warnings


async def _from_run(request: Request, log: Log) -> _Checked:
    (path, name), day = file_and_name(request.family), request.day
    async with log.reader() as reader:
        past = await FamilyPast.find(log, reader, name)
        book, warnings = rulebook_in_force(past, path, request.reading)
        warnings += off_check_day(book, day)
        given = Given(universes_of(book, request.universe, day, request.reading))
        members, found, of_members = await LiveReviewer(past, book, day, given).check()
    return book, members, found, warnings + of_members
