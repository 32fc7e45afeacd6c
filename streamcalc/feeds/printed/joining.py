"""Lines to messages. Most are one line, but pprint and indented JSON spread one over several."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from operator import itemgetter

from streamcalc.feeds.envelopes import MAX_MESSAGE_BYTES
from streamcalc.feeds.events import Message

_GOES_ON = tuple(bytes([mark]) for mark in b",{[('\"")
_CONTINUES = re.compile(rb"""[ \t\]})']|"[^"]{1,200}":""").match
_OPENER = re.compile(rb"(?<!\x1b)[\[{]")
_NO_BRACKETS = re.compile(rb"""'(?:[^'\\]++|\\.)*+'?|"(?:[^"\\]++|\\.)*+"?|\x1b\[""")


def _opened(text: bytes) -> int:
    bare = _NO_BRACKETS.sub(b"", text)
    return bare.count(b"[") + bare.count(b"{") - bare.count(b"]") - bare.count(b"}")


class Joiner:
    """A message goes on only in lines that cannot begin one, so a cut line does not take the next with it."""

    def __init__(self, name: str) -> None:
        self._place = f"{name} line"
        self._held = bytearray()
        self._first = self._depth = 0
        self._arrived: int | None = None

    def messages(self, lines: Iterable[bytes], first: int, arrived: int | None) -> list[Message]:
        """Those that these lines complete. Each has the number of its first line."""
        lines, place = list(lines), self._place
        with suppress(IndexError):  # a blank line
            if not self._held and not bytes(map(itemgetter(-1), lines)).strip(b"]}"):
                return [(line, place, n, arrived) for n, line in enumerate(lines, first)]
        return list(self._joined(lines, first, arrived))

    def rest(self) -> list[Message]:
        """What is held, complete or not."""
        held, self._held = self._held, bytearray()
        return [(bytes(held), self._place, self._first, self._arrived)] if held else []

    def _joined(self, lines: list[bytes], first: int, arrived: int | None) -> Iterator[Message]:
        for n, line in enumerate(lines, first):
            if not (text := line.rstrip()):
                continue
            if self._held:
                if _CONTINUES(text):
                    self._held += b"\n" + text
                    self._depth += _opened(text)
                    if self._depth <= 0 or len(self._held) > MAX_MESSAGE_BYTES:
                        yield from self.rest()
                    continue
                yield from self.rest()
            opener = text.endswith(_GOES_ON) and _OPENER.search(text)
            is_quoted = text.startswith((b"'", b'"', b"b'"))
            if opener and not is_quoted and (depth := _opened(text[opener.start() :])) > 0:
                self._held, self._first, self._depth, self._arrived = bytearray(text), n, depth, arrived
            else:
                yield line, self._place, n, arrived
