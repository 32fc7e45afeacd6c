"""What a history knows that it lacks."""

import datetime as dt
from typing import Literal

from msgspec import Struct

Lacks = Literal["levels", "closes", "ledger"]
_WORDS: dict[Lacks, str] = {
    "levels": "intraday levels",
    "closes": "closes and notices",
    "ledger": "members and adjustments",
}


class Gap(Struct, frozen=True, omit_defaults=True):
    """Records may be missing from `since` to `until`; None is no bound. Seqs are those of one index."""

    lacks: Lacks
    since: dt.date | None
    until: dt.date | None
    why: str
    first_seq: int | None = None
    last_seq: int | None = None

    def touches(self, first: dt.date, last: dt.date) -> bool:
        return (self.since or first) <= last and first <= (self.until or last)

    def __str__(self) -> str:
        when = (f" from {self.since}" if self.since else "") + (f" up to {self.until}" if self.until else "")
        if self.last_seq:
            seqs = f"seq {self.first_seq} to {self.last_seq}"
            return f"{_WORDS[self.lacks]} are missing{when} ({seqs}): {self.why}"
        return f"{_WORDS[self.lacks]} may be missing{when}: {self.why}"
