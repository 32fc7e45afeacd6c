"""What became of a file."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

# taken: every worker has dealt with it. read: it waits for event time. logged: it waits for a worker.
# overdue: a worker is up, but has not got to it. unusable: none of it was sent.
Stage = Literal["taken", "read", "logged", "overdue", "unusable"]


class NotTaken(NamedTuple):
    """A line or an event. It fails its file if it bears on an index, or may."""

    what: str
    indices: list[str]
    is_failure: bool


@dataclass
class Receipt:
    path: Path
    title: str = ""  # of its kind
    stage: Stage = "taken"
    why: str = ""  # it is at that stage
    repeats: str | None = None  # the name, sender and time of the same file
    sent: Counter[str] = field(default_factory=Counter)  # by type
    knows_members: bool = False
    bearing: int = 0  # of those, how many bear on `indices`
    indices: list[str] = field(default_factory=list)
    announced: dict[str, list[str]] = field(default_factory=dict)  # those that bear on an index, and on which
    not_taken: list[NotTaken] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def failure(self) -> str | None:
        if self.stage == "unusable":
            return self.why
        failed = [each.what for each in self.not_taken if each.is_failure]
        return failed[0] + (f"; and {len(failed) - 1:,} more" if failed[1:] else "") if failed else None
