"""What became of a file, in words: for the terminal, and for its report in an inbox."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from streamcalc.cli.common.printing import counted, plain

if TYPE_CHECKING:
    from streamcalc.desk.files.receipt import Receipt

_MOST_INDICES = 8
_MOST_LINES = 20  # of those that are no failures, on a terminal


def in_words(receipt: "Receipt", most: int | None = None) -> str:
    return "".join(plain(line) + "\n" for line in _lines(receipt, most))


def print_receipt(receipt: "Receipt", moved_to: Path | None = None) -> None:
    moved = plain(f"  It is now {moved_to}, beside its report.") + "\n" if moved_to else ""
    print(in_words(receipt, _MOST_LINES) + moved, end="", flush=True)


def _lines(receipt: "Receipt", most: int | None) -> Iterator[str]:
    if receipt.stage == "unusable":
        yield f"{receipt.path}: not sent"
        yield from (f"  {line}" for line in receipt.why.splitlines())
        return
    yield f"{receipt.path}: {receipt.title}"
    sent = ", ".join(
        counted(count, name, "fx" if name == "fx" else "") for name, count in receipt.sent.items()
    )
    if receipt.repeats:
        yield f"  It was sent already, {receipt.repeats}, so nothing is changed."
    elif receipt.stage == "taken":
        yield f"  The calculator took {sent or 'it, with no event to apply'}."
    else:
        yield f"  Sent {sent or 'it, with no event to apply'}."
    if receipt.why:
        yield f"  {receipt.why[0].upper()}{receipt.why[1:]}."
    if receipt.bearing:
        yield f"  Bearing on {_named(receipt.indices)}: {receipt.bearing:,}."
    if receipt.knows_members and (idle := receipt.sent.total() - receipt.bearing):
        yield f"  Bearing on no index: {idle:,}."
    yield from _some([f"{what}: {_named(indices)}" for what, indices in receipt.announced.items()], most)
    for heading, is_failure in (
        ("Not taken, and needing a person", True),
        ("Not taken, and no failure", False),
    ):
        if own := [each for each in receipt.not_taken if each.is_failure is is_failure]:
            own.sort(key=lambda each: not each.indices)
            lines = [
                each.what + (f"; it bears on {_named(each.indices)}" if each.indices else "") for each in own
            ]
            yield f"  {heading}: {len(own):,}."
            yield from _some(lines, most and most * (10 if is_failure else 1))
    yield from (f"  {note}" for note in receipt.notes[:most])


def _some(lines: list[str], most: int | None) -> Iterator[str]:
    yield from (f"    {line}" for line in lines[:most])
    if most and len(lines) > most:
        yield f"    and {len(lines) - most:,} more"


def _named(indices: list[str]) -> str:
    more = f" and {len(indices) - _MOST_INDICES:,} more" if len(indices) > _MOST_INDICES else ""
    return ", ".join(indices[:_MOST_INDICES]) + more
