"""The file of `--clients`: each client's tokens, and the indices that it may see."""

import hashlib
import logging
import re
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from msgspec import Struct

from streamcalc.core.errors import InputError
from streamcalc.core.model.definitions import IndexId
from streamcalc.core.model.field_rules import Name
from streamcalc.formats.files.encodings import read_text
from streamcalc.formats.files.toml import parse_toml
from streamcalc.formats.files.validation import read_fields

_TOKEN = re.compile(r"[!-~]{1,512}")
_SETTLED_SECONDS = 0.05  # a file's times are coarse, so it can change again this soon and look the same

log = logging.getLogger(__name__)


class _Entry(Struct, frozen=True):
    name: Name
    token: Any  # one, or a list while it is being changed
    indices: frozenset[IndexId]

    @property
    def tokens(self) -> list[Any]:
        return self.token if isinstance(self.token, list) else [self.token]

    def problems(self) -> Iterator[str]:
        if not all(isinstance(each, str) and _TOKEN.fullmatch(each) for each in self.tokens):
            yield "token: must be 1 to 512 ASCII characters in quotes, with no space; or a list of those"


class _File(Struct, frozen=True):
    client: tuple[_Entry, ...] = ()


class Clients:
    """Reads the file again whenever it has changed. While it is broken, the last good one stands."""

    def __init__(self, path: Path, desk_token: str | None = None) -> None:
        self.path, self._desk_token = path, desk_token
        self.problem: str | None = None
        self._stamp = _stamp(path)
        self._grants = self._read()

    def grant_of(self, token: bytes) -> Callable[[], frozenset[str]] | None:
        """If a client has this token, a function that gives its indices as the file changes."""
        digest = hashlib.sha256(token).digest()  # so that the time taken to find it tells nothing of a token
        return (lambda: self._grants.get(digest, frozenset())) if digest in self._grants else None

    def refresh(self) -> None:
        if (stamp := _stamp(self.path)) and stamp == self._stamp:
            return
        self._stamp = stamp
        try:
            grants = self._read()
        except InputError as error:
            if self.problem != (problem := f"{'; '.join(error.args)}. The last good file stays in force."):
                log.warning("%s", problem)
            self.problem = problem
            return
        if grants != self._grants or self.problem:
            level = logging.INFO if grants else logging.WARNING  # a failed export leaves an empty file too
            log.log(level, "--clients: %s is read again, and has %d tokens", self.path, len(grants))
        self._grants, self.problem = grants, None

    def _read(self) -> dict[bytes, frozenset[str]]:
        entries = self._entries()
        owners = {self._desk_token: "the desk"}
        for entry in entries:
            for token in dict.fromkeys(entry.tokens):
                if token in owners:
                    raise self._unusable(f"{entry.name} has the same token as {owners[token]}")
                owners[token] = entry.name
        return {hashlib.sha256(t.encode()).digest(): entry.indices for entry in entries for t in entry.tokens}

    def _entries(self) -> tuple[_Entry, ...]:
        """No message quotes the file, since a token may have been pasted anywhere in it."""
        try:
            if not self.path.is_file():
                raise self._unusable("is not a file" if self.path.exists() else "no such file")
            table = parse_toml(read_text(self.path))
        except OSError as error:
            raise self._unusable(f"cannot be read: {error.strerror}") from None
        except (ValueError, ArithmeticError, RecursionError) as error:
            place = re.search(r" \(at line \d+, column \d+\)$", str(error))
            raise self._unusable(f"is not valid TOML{place[0] if place else ''}") from None
        try:
            return read_fields(_File, table, typed_by_hand=True).client
        except InputError as error:
            raise self._unusable(*dict.fromkeys(map(_without_values, error.args))) from None

    def _unusable(self, *problems: str) -> InputError:
        return InputError(*(f"--clients: {self.path}: {problem}" for problem in problems))


def _without_values(problem: str) -> str:
    if ": is not a known key" not in problem:
        return problem.partition(", got ")[0]
    if within := re.match(r"client\[\d+\]", problem):
        return f"{within[0]}: has a key other than name, token and indices"
    return "each client must begin with a line [[client]]"


def _stamp(path: Path) -> tuple[int, ...] | None:
    """What changes when the file does. None if that cannot be relied on."""
    try:
        found = path.stat()
    except OSError:
        return None
    if abs(time.time() - found.st_ctime) < _SETTLED_SECONDS:
        return None
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
