"""The names of indices and families, and where a text mentions them."""

import re
from collections.abc import Iterable, Iterator

_words = re.compile(r"\w+").findall
_could_be_ours = re.compile(r"[A-Za-z0-9._-]+").fullmatch


class Names:
    def __init__(self) -> None:
        self._indices: dict[tuple[str, ...], dict[str, set[str]]] = {}  # by a name's words, then the name
        self._most_words = 0

    def add(self, index: str, family: str | None = None, parents: Iterable[str] = ()) -> None:
        """A parent may be an index of ours that has yet to publish, so it counts as one."""
        for name in (index, *filter(_could_be_ours, parents)):
            self._add(name, name)
        if family:
            self._add(family, index)

    def _add(self, name: str, index: str) -> None:
        words = tuple(_words(name))
        self._indices.setdefault(words, {}).setdefault(name, set()).add(index)
        self._most_words = max(self._most_words, len(words))

    def mentioned(self, text: str) -> Iterator[set[str]]:
        """For each name in `text`, the indices that it stands for. NIFTY-TR is no mention of NIFTY."""
        words, at = tuple(_words(text)), 0
        while at < len(words):
            for end in range(min(at + self._most_words, len(words)), at, -1):
                names = self._indices.get(words[at:end])
                if names and (found := [names[name] for name in list(names) if name in text]):
                    yield from found
                    break
            at = end
