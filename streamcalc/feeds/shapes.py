"""A mapping made ready for use: one decoder for its messages, and a reader for each of its shapes."""

from collections.abc import Callable, Iterator
from datetime import date
from typing import Any

from msgspec import UNSET

from streamcalc.core.errors import InputError
from streamcalc.feeds.batch import Pair
from streamcalc.feeds.mapping import ANYTHING, VALUES, FeedMapping, Shape
from streamcalc.feeds.paths import (
    EACH,
    Blocked,
    Node,
    Path,
    PathPart,
    Tree,
    attribute,
    careful_getter,
    parse_path,
    parse_paths,
    quick_getter,
)
from streamcalc.feeds.prices import Prices
from streamcalc.feeds.times import Times
from streamcalc.formats.files.read_options import Reading

_Getter = Callable[[Any, Any, Any], Any]  # of an item, its message and its key


def _spellings(values: list[Any]) -> tuple[Any, ...]:
    """Vendors send 13 and "13" alike. A tuple, since what is looked for in it may have no hash."""
    texts = [str(value) for value in values if type(value) is int]
    numbers = [int(v) for v in values if isinstance(v, str) and v.isdecimal() and len(v) < 40]
    return *values, *texts, *numbers


class Bar:
    """The conditions under which an item gives no trade, or no quote."""

    def __init__(self, values: tuple[Any, ...] | None, bits: int | None) -> None:
        self._values, self._bits = frozenset(_spellings(list(values or ()))), bits or 0

    def holds(self, condition: Any) -> bool:
        """Of one code or a list of them. Raises TypeError or ValueError for what is neither."""
        codes = condition if type(condition) is list else (condition,)
        if not self._values.isdisjoint(codes):
            return True
        return self._bits > 0 and any(int(code) & self._bits for code in codes)


class ShapeReader:
    """Its paths are added to `tree`, which is to be built before anything is read."""

    def __init__(
        self, shape: Shape, mapping: FeedMapping, tree: Tree, reading: Reading, day: date | None
    ) -> None:
        self.shape, self.kind, self._tree = shape, shape.kind or "snapshot", tree
        self._zeros_omitted = mapping.zeros_omitted
        self._conditions = [
            self._condition(parse_path(text), None if values == [ANYTHING] else _spellings(values))
            for text, values in shape.conditions.items()
        ]
        self.items: Callable[[Any], Any] | None = None
        self._within: tuple[PathPart, ...] = ()
        self.is_one_item = shape.has_token and not shape.items
        if not shape.has_token:
            return
        if shape.items:
            path = parse_path(shape.items)
            self._conditions.append(self._condition(path, None))
            self.items, self._within = careful_getter(path.steps), (*path.steps, EACH)
            self._add(path, self._within)
        texts = [*(getattr(shape, key) for key in VALUES), *shape.token_parts, shape.name]
        fields = [parse_paths(text) if text else [] for text in texts]
        self._getters = [
            self._first_of(paths, is_token=n >= len(VALUES)) if paths else None
            for n, paths in enumerate(fields)
        ]
        simple = all(path.start == "item" and path.steps for paths in fields for path in paths)
        self._quick = None
        self._places: list[int] = []  # among the values, of each path that is not a field's first
        if simple and not mapping.zeros_omitted:
            self._quick = quick_getter(*(paths[0].steps if paths else None for paths in fields))
            self._places = [n for n, paths in enumerate(fields) for _ in paths[1:]]
            self._others = quick_getter(*(path.steps for paths in fields for path in paths[1:]), None)
            self._no_others = (UNSET,) * (len(self._places) + 1)
        self.trade_bar = Bar(shape.no_trade, shape.no_trade_bits)
        self.quote_bar = Bar(shape.no_quote, shape.no_quote_bits)
        self.harmless: set[object] = set()  # conditions that are known to bar nothing

        undefined, zone = _spellings(list(mapping.undefined)), reading.timezone or mapping.timezone
        self.prices = Prices(shape, undefined)
        self.times = Times(
            shape.time or "", shape.time_unit or reading.epoch, zone, day, undefined, mapping.date_order
        )
        unit = shape.trade_time_unit or shape.time_unit or reading.epoch
        self.trade_times = Times(shape.trade_time or "", unit, zone, day, undefined, mapping.date_order)
        self.tokens: dict[tuple[object, ...], str | Pair] = {}  # by their parts as they were sent

    def _add(self, path: Path, steps: tuple[PathPart, ...]) -> Tree:
        try:
            return self._tree.add(steps)
        except ValueError as error:
            raise InputError(f"{path.text}: {error}") from None

    def _condition(
        self, path: Path, values: tuple[Any, ...] | None
    ) -> tuple[Callable[[Any], Any], tuple[Any, ...] | None, Tree]:
        get = quick_getter(path.steps) if path.steps else lambda message: message
        return get, values, self._add(path, path.steps)

    def _first_of(self, paths: list[Path], *, is_token: bool) -> _Getter:
        getters = [(self._getter(p, self._zeros_omitted and not is_token), *self._gate(p)) for p in paths]

        def get(item: Any, message: Any, key: Any) -> Any:
            found: Any = UNSET
            for getter, field, place in getters:
                if field and getattr(item, field, None) is place.absent:
                    continue
                if (value := getter(item, message, key)) is not UNSET:
                    if value is not None:
                        return value
                    found = value
            return found

        return get

    def _gate(self, path: Path) -> tuple[str, Tree]:
        """The item's field that a longer path goes through. If that is absent, the path need not be tried."""
        if path.start != "item" or len(path.steps) < 2:
            return "", self._tree
        return attribute(path.steps[0]), self._add(path, (*self._within, path.steps[0]))

    def _getter(self, path: Path, zero_if_omitted: bool) -> _Getter:
        if path.start == "key":
            return lambda item, message, key: key
        of_item = path.start == "item"
        steps = (*self._within, *path.steps) if of_item else path.steps
        self._add(path, steps)
        parent = self._add(path, steps[:-1])
        get, get_parent = careful_getter(path.steps), careful_getter(path.steps[:-1])

        def read(item: Any, message: Any, key: Any) -> Any:
            start = item if of_item else message
            value = get(start)
            omitted = value is UNSET and zero_if_omitted and get_parent(start) is not parent.absent
            return 0 if omitted else value

        return read

    def fits(self, message: Any) -> bool:
        try:
            for get, values, place in self._conditions:
                value = get(message)
                if (value is place.absent or value is None) if values is None else value not in values:
                    return False
        except AttributeError:
            return False
        return True

    def read(self, item: Any, message: Any, key: Any) -> tuple[Any, ...]:
        """The VALUES, then the parts of the token, then the name."""
        if self._quick:
            try:
                values: tuple[Any, ...] = self._quick(item)
                if not self._places or (others := self._others(item)) == self._no_others:
                    return values
                merged = list(values)
                for n, other in zip(self._places, others, strict=False):
                    if other is not UNSET and (merged[n] is UNSET or merged[n] is None):
                        merged[n] = other
                return tuple(merged)
            except AttributeError:
                pass
        price, *rest = [getter(item, message, key) if getter else UNSET for getter in self._getters]
        if (
            price is UNSET
            and self._zeros_omitted
            and self.shape.price
            and isinstance(item, Node)
            and item != type(item)()
        ):
            price = 0  # it has parts that we know, so the price's was all zeros
        return price, *rest


def is_lacking(value: object) -> bool:
    return value is UNSET or value is None or isinstance(value, Blocked)


def entries(items: Any) -> Iterator[tuple[Any, Any]]:
    """Each key and item of a map, or of a list."""
    return iter(items.items()) if isinstance(items, dict) else ((UNSET, item) for item in items)
