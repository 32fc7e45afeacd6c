"""What a user says about their files, where the files alone are ambiguous."""

from typing import Literal

from msgspec import Struct


class Reading(Struct, frozen=True):
    """Each field is a flag of the commands that read tables. None means: refuse what is ambiguous."""

    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    timezone: str | None = None
    epoch: Literal["s", "ms", "us", "ns"] | None = None


AS_WRITTEN = Reading()
