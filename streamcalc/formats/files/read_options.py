"""What a user says about their files, where the files alone are ambiguous."""

from typing import Annotated, Literal

from msgspec import Struct

from streamcalc.core.model.field_rules import Timezone, rule


def _is_encoding(name: str) -> bool:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        return False
    return True


Encoding = Annotated[str, rule("an encoding such as cp1252", _is_encoding)]


class Reading(Struct, frozen=True):
    """Each field is a flag of the commands that read tables. None means: refuse what is ambiguous."""

    encoding: Encoding | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    timezone: Timezone | None = None
    epoch: Literal["s", "ms", "us", "ns"] | None = None


AS_WRITTEN = Reading()


class Ambiguous(Exception):
    """A cell has two readings. The message names the flag that settles it; the caller adds the place.

    It stops the whole file, where a ValueError spoils one cell.
    """
