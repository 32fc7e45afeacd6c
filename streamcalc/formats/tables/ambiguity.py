"""Settles how a file writes numbers or dates, from those of its cells that can be read only one way."""

from collections.abc import Callable, Iterable

from streamcalc.formats.files.read_options import Ambiguous
from streamcalc.formats.files.validation import shown

# Goes through a file's cells afresh, each with its row. Only a cell that is in doubt causes a call.
Survey = Callable[[], Iterable[tuple[int, str]]]
# For each way of writing that the file shows, the first cell that shows it.
Proofs = dict[str, str]


def find_proofs(survey: Survey, proves: Callable[[str], str | None]) -> Proofs:
    proofs: Proofs = {}
    for row, cell in survey():
        if (way := proves(cell)) and way not in proofs:
            proofs[way] = f"{shown(cell)} in row {row}"
    return proofs


def settle(proofs: Proofs, said: str | None, flag: str) -> str | None:
    """The way that the user `said` with `flag`, or that the file proves. None if neither tells."""
    if said and proofs and said not in proofs:
        raise Ambiguous(f"{flag} {said} does not fit this file, which has {next(iter(proofs.values()))}")
    if not said and len(proofs) > 1:
        choices = " or ".join(f"{flag} {way}" for way in proofs)
        raise Ambiguous(f"the file mixes {' with '.join(proofs.values())}; correct one, or give {choices}")
    return said or next(iter(proofs), None)
