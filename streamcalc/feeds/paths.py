"""Paths into a message, such as `depth.buy[0].price`, and a JSON decoder that builds only what they name.

The spelling is JMESPath's, but its library takes 28 µs over one Kite tick, after 6 to decode all of it.
So a mapping's paths become a tree of msgspec types, and the decoder skips everything else in C.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, Final, Literal

import msgspec
from msgspec import UNSET

from streamcalc.formats.files.validation import shown

MAX_STEPS = 16
MAX_INDEX = 255
EACH: Final = -1  # a step to each entry of a list or map

PathPart = str | int

_NAME = r"""(?:([\w-]+)|"([^"\\\x00-\x1f]+)")"""
_STEP = re.compile(rf"\.{_NAME}|\[([0-9]{{1,3}})\]")
_SCALARS = str | int | float | bool | None


@dataclass(frozen=True)
class Path:
    text: str
    start: Literal["item", "message", "key"]
    steps: tuple[PathPart, ...] = ()


@dataclass(frozen=True)
class Blocked:
    """Stands for a value whose path meets something that it cannot enter."""

    found: object

    def __repr__(self) -> str:
        return f"{'an object' if isinstance(self.found, dict) else shown(self.found)} on the way to it"


def parse_paths(text: str) -> list[Path]:
    """The alternatives in `a.b || c`. Raises ValueError."""
    return [parse_path(each.strip()) for each in text.split("||")]


def parse_path(text: str) -> Path:
    if text in ("@", "@key"):
        return Path(text, "item" if text == "@" else "key")
    rest = text[1:] if text.startswith("$") else text if text.startswith("[") else "." + text
    steps: list[PathPart] = []
    while match := _STEP.match(rest):
        steps.append(match[1] or match[2] or int(match[3]))
        rest = rest[match.end() :]
    if rest or not steps:
        raise ValueError(f"must be a path such as depth.buy[0].price, got {shown(text)}")
    if len(steps) > MAX_STEPS or any(isinstance(step, int) and step > MAX_INDEX for step in steps):
        raise ValueError(f"a path may have {MAX_STEPS} steps and reach [{MAX_INDEX}], got {shown(text)}")
    return Path(text, "message" if text.startswith("$") else "item", tuple(steps))


class Node(msgspec.Struct, frozen=True, gc=False):
    """An object or array of a message, with only the parts that some path names."""

    nothing = UNSET  # what a getter reads for a field that the mapping does not have


class Tree:
    """Add every path, then call `build` once."""

    def __init__(self) -> None:
        self._children: dict[PathPart, Tree] = {}
        self.absent: Any = UNSET  # what is read here when the message lacks it

    def add(self, steps: Iterable[PathPart]) -> "Tree":
        """Raises ValueError."""
        tree = self
        for step in steps:
            if tree._children and _way(step) != _way(next(iter(tree._children))):
                raise ValueError(
                    f"reads as {_way(step)} what another path reads as {_way(next(iter(tree._children)))}"
                )
            tree = tree._children.setdefault(step, Tree())
        return tree

    @property
    def is_array(self) -> bool:
        return any(isinstance(step, int) for step in self._children)

    def build(self) -> Any:
        """The type of this part. It takes any JSON, so that one odd field spoils only what needs it."""
        kinds = {step: child.build() for step, child in self._children.items()}
        if not kinds:
            return Any
        if EACH in kinds:
            return list[kinds[EACH]] | dict[str, kinds[EACH]] | _SCALARS  # type: ignore[valid-type]
        if self.is_array:
            kinds = {n: kinds.get(n, Any) for n in range(max(map(int, kinds)) + 1)}
        fields = [
            (attribute(step), kind, self._children.get(step, _UNREAD).absent) for step, kind in kinds.items()
        ]
        names = None if self.is_array else {attribute(step): str(step) for step in kinds}
        node = msgspec.defstruct("Node", fields, bases=(Node,), rename=names, array_like=self.is_array)
        self.absent = node()
        return node | (dict if self.is_array else list) | _SCALARS

    def decoder(self) -> Callable[[bytes], Any]:
        """For whole messages. A list is of messages, unless the paths themselves begin with an index."""
        one = self.build()
        if self.is_array or one is Any:
            return msgspec.json.Decoder(one).decode
        return msgspec.json.Decoder(type(self.absent) | list[one] | _SCALARS).decode  # type: ignore[valid-type]


_UNREAD = Tree()


def _way(step: PathPart) -> str:
    return "items" if step == EACH else "an array" if isinstance(step, int) else "an object"


def attribute(step: PathPart) -> str:
    return f"at{step}" if isinstance(step, int) else "key" + step.encode().hex()


def careful_getter(steps: Sequence[PathPart]) -> Callable[[Any], Any]:
    """Gives None where the way passes through null, and Blocked where it meets another kind of value."""
    names = [attribute(step) for step in steps]
    quick: Callable[[Any], Any] = attrgetter(".".join(names)) if names else lambda node: node

    def get(node: Any) -> Any:
        try:
            return quick(node)
        except AttributeError:
            pass
        for name in names:
            if not isinstance(node, Node):
                return None if node is None else Blocked(node)
            node = getattr(node, name)
        return node

    return get


def quick_getter(*paths: Sequence[PathPart] | None) -> Callable[[Any], Any]:
    """Reads all of them in one call. Raises AttributeError where `careful_getter` is needed."""
    return attrgetter(*(".".join(map(attribute, steps)) if steps else "nothing" for steps in paths))
