"""Keeps secrets out of what we show, since a vendor may echo one back. Some come from the environment."""

import json
import os
import re
from urllib.parse import quote

from streamcalc.core.errors import InputError

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_SHORTEST = 4  # hiding "v=3" would only garble the messages
_CREDENTIAL = re.compile(
    rb"""((?:api[_-]?key|(?:access|feed|auth|refresh|jwt)[_-]?token|password|secret|jwt|authorization)
    [\\"']{0,2}\ ?[:=]\ ?[\\"']{0,2}(?:bearer\ |token\ )?|[?&]token=)[^\s\\"'&,}]{6,}
    |\beyJ[\w-]{8,}+(?:\.[\w-]++)*+""",
    re.I | re.X,
)


def without_credentials(message: bytes) -> bytes:
    """A recording may hold secrets that we were never given, so these are known by their names or form."""
    return _CREDENTIAL.sub(rb"\1***", message)


class Secrets:
    KEY_LENGTH = 8  # a value in a URL or a header that is this long may be a key

    def __init__(self) -> None:
        self._known: list[bytes] = []

    def add(self, secret: str | None) -> None:
        if secret and len(secret) >= _SHORTEST:
            forms = secret, quote(secret, safe="", errors="replace"), json.dumps(secret)[1:-1]
            known = {*self._known, *(form.encode(errors="replace") for form in forms)}
            self._known = sorted(known, key=len, reverse=True)

    def filled(self, text: str, option: str, *, in_url: bool = False) -> str:
        """With each ${NAME} taken from the environment."""

        def value(match: re.Match[str]) -> str:
            if not (secret := os.environ.get(match[1], "").strip()):
                raise InputError(f"{option}: the environment variable {match[1]} is not set")
            self.add(secret)
            return quote(secret, safe="", errors="replace") if in_url else secret

        return _VARIABLE.sub(value, text)

    def hidden(self, message: bytes) -> bytes:
        for secret in self._known:
            message = message.replace(secret, b"***")
        return message

    def hidden_text(self, text: str) -> str:
        return self.hidden(text.encode(errors="replace")).decode(errors="replace")
