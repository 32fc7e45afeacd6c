"""The file that `--login` names. No error quotes any of it."""

import asyncio
import logging
import re
import time
import tomllib
from collections.abc import Sequence
from pathlib import Path

from streamcalc.core.errors import InputError
from streamcalc.feeds.brokers.broker import Login
from streamcalc.feeds.secrets import Secrets
from streamcalc.formats.files.encodings import read_text

log = logging.getLogger(__name__)

_LOOK_SECONDS = 0.25
_MOST_BYTES = 1 << 16


class LoginFile:
    """Raises InputError if it cannot be used at the start. Later, the last good login stands in."""

    def __init__(self, path: Path, keys: Sequence[str], secrets: Secrets) -> None:
        self.path, self._keys, self._secrets = path, keys, secrets
        self.problem: str | None = None
        self._login: Login = {}
        self._take_up()

    def read(self) -> Login:
        try:
            self._take_up()
            self.problem = None
        except InputError as error:
            if self.problem != (problem := f"{error}; its last good login is kept"):
                log.warning("%s", problem)
            self.problem = problem
        return self._login

    async def wait_for_other(self, tried: Login, seconds: float) -> None:
        """Until the file holds another login, or for `seconds`."""
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0 and self.read() == tried:
            await asyncio.sleep(min(left, _LOOK_SECONDS))

    def _take_up(self) -> None:
        table = self._table()
        if missing := [key for key in self._keys if key not in table]:
            raise self._unusable(f"lacks {', '.join(missing)}; its keys are {', '.join(self._keys)}")
        login = {key: self._text(key, table[key]) for key in self._keys}
        if login != self._login:
            for value in login.values():
                self._secrets.add(value)
                self._secrets.add(value.removeprefix("Bearer "))
            if self._login:
                log.info("%s has a new login", self.path)
            self._login = login

    def _table(self) -> dict[str, object]:
        try:
            if not self.path.is_file():
                raise self._unusable("is not a file" if self.path.exists() else "no such file")
            if self.path.stat().st_size > _MOST_BYTES:
                raise self._unusable("is too large to be a login")
        except OSError as error:
            raise self._unusable(f"cannot be read: {error.strerror}") from None
        try:
            return tomllib.loads(read_text(self.path))
        except (InputError, OSError):
            raise self._unusable("cannot be read as text; check its permissions and encoding") from None
        except (ValueError, RecursionError) as error:
            place = re.search(r" \(at line \d+, column \d+\)$", str(error))
            problem = f'is not valid TOML{place[0] if place else ""}; write each line as key = "value"'
            raise self._unusable(problem) from None

    def _text(self, key: str, value: object) -> str:
        text = str(value).strip() if type(value) in (str, int) else ""
        if not (text and text.isprintable()):
            raise self._unusable(f"{key} must be one line of text, and not empty")
        return text

    def _unusable(self, problem: str) -> InputError:
        return InputError(f"--login: {self.path}: {problem}")
