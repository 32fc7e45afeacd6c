"""A mapping file: the shapes that a vendor's messages have, and where each keeps its values."""

from collections.abc import Iterator, Mapping
from datetime import time
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Struct, field
from msgspec.structs import asdict, replace

from streamcalc.core.errors import InputError
from streamcalc.core.model.field_rules import Places, Timezone, rule
from streamcalc.feeds.paths import parse_path, parse_paths
from streamcalc.formats.files.toml import read_toml
from streamcalc.formats.files.validation import shown

SHIPPED = Path(__file__).parent / "mappings"
ANYTHING = "*"
MAX_SHAPES = 100
VALUES = ("price", "size", "volume", "bid", "ask", "time", "trade_time", "condition")

Unit = Literal["s", "ms", "us", "ns"]
DateOrder = Literal["mdy", "dmy"]
_Bits = Annotated[int, rule("a whole number above 0", lambda bits: bits > 0)]
_PowerOfTen = Annotated[int, rule("1, 10, 100 and so on", {10**n for n in range(19)}.__contains__)]


class _Shared(Struct, frozen=True, kw_only=True):
    """Keys that a shape takes from the top of the file, unless it has its own."""

    kind: Literal["snapshot", "relayed", "single", "fx", "names", "control", "error"] | None = field(
        default=None, name="is"
    )
    items: str | None = None
    token: str | tuple[str, ...] | None = None
    name: str | None = None
    price: str | None = None
    size: str | None = None
    volume: str | None = None
    bid: str | None = None
    ask: str | None = None
    time: str | None = None
    trade_time: str | None = None
    condition: str | None = None
    no_trade: tuple[Any, ...] | None = None
    no_quote: tuple[Any, ...] | None = None
    no_trade_bits: _Bits | None = None
    no_quote_bits: _Bits | None = None
    time_unit: Unit | None = None
    trade_time_unit: Unit | None = None
    divide_by: _PowerOfTen | None = None
    divide: Literal["all", "whole numbers"] | None = None
    round: Places | None = None


class Shape(_Shared, frozen=True, kw_only=True):
    when: dict[str, Any] = {}

    @property
    def gives_events(self) -> bool:
        return self.has_token and self.kind != "names"

    @property
    def has_token(self) -> bool:
        return self.kind not in ("control", "error")

    @property
    def token_parts(self) -> tuple[str, ...]:
        return (self.token,) if isinstance(self.token, str) else self.token or ()

    @property
    def conditions(self) -> dict[str, list[Any]]:
        """The values that each path may have."""
        return dict(_flattened(self.when))

    def faults(self) -> Iterator[str]:
        for text, values in self.conditions.items():
            yield from _path_faults("when", text, single=True, in_items=False)
            if not values or not all(isinstance(value, str | int) for value in values):
                yield f"when.{text}: must be text, a whole number, true, false, or a list of those"
        if not self.has_token:
            return
        if self.items is not None:
            yield from _path_faults("items", self.items, single=True, in_items=False)
        paths = [("token", part) for part in self.token_parts]
        paths += [(key, getattr(self, key)) for key in (*VALUES, "name")]
        for key, text in paths:
            if text is not None:
                yield from _path_faults(key, text, single=False, in_items=bool(self.items))
        if not self.token_parts:
            yield "token: is missing"
        for key in ("no_trade", "no_quote"):
            if not all(isinstance(value, str | int) for value in getattr(self, key) or ()):
                yield f"{key}: must be a list of text or whole numbers"
        if not self.condition and (
            self.no_trade or self.no_quote or self.no_trade_bits or self.no_quote_bits
        ):
            yield "condition: is missing, so there is nowhere to look for what gives no trade or no quote"
        if self.kind == "names":
            if not self.name:
                yield "name: is missing"
        elif bool(self.bid) != bool(self.ask):
            yield f"{'ask' if self.bid else 'bid'}: is missing, and a quote needs both sides"
        elif not (self.price or self.bid):
            yield "price: is missing, and so are bid and ask"


class FeedMapping(_Shared, frozen=True, kw_only=True):
    timezone: Timezone | None = None
    hours: tuple[time, time] | None = None
    undefined: tuple[Any, ...] = ()
    date_order: DateOrder | None = None
    zeros_omitted: bool = False
    shape: tuple[Shape, ...] = ()

    @property
    def shapes(self) -> list[Shape]:
        """With what they take from the top. A file with no [[shape]] is one shape."""
        top = {key: getattr(self, key) for key in _Shared.__struct_fields__}
        return [
            replace(shape, **{key: top[key] for key, own in asdict(shape).items() if own is None})
            for shape in self.shape or [Shape()]
        ]

    def problems(self) -> Iterator[str]:
        if len(self.shape) > MAX_SHAPES:
            yield f"shape: there may be {MAX_SHAPES}, and there are {len(self.shape)}"
            return
        for n, shape in enumerate(self.shapes, 1):
            yield from (f"shape[{n}].{fault}" if self.shape else fault for fault in shape.faults())
            if n < len(self.shape) and not (shape.when or (shape.items and shape.has_token)):
                yield f"shape[{n}].when: is missing, so no later shape would ever be tried"
        if not any(shape.gives_events for shape in self.shapes):
            yield "shape: every one is control, so there would be no events"
        if not all(isinstance(value, str | int) for value in self.undefined):
            yield "undefined: must be a list of text or whole numbers"
        if self.hours and not self.timezone:
            yield "hours: needs a timezone"


def _flattened(table: Mapping[str, Any], above: str = "") -> Iterator[tuple[str, list[Any]]]:
    """TOML reads the key hd.rtype as a table within a table."""
    for key, value in table.items():
        if isinstance(value, dict) and value:
            yield from _flattened(value, f"{above}{key}.")
        else:
            yield above + key, value if isinstance(value, list) else [value]


def _path_faults(key: str, text: str, *, single: bool, in_items: bool) -> Iterator[str]:
    try:
        paths = [parse_path(text)] if single else parse_paths(text)
    except ValueError as error:
        yield f"{key}: {error}"
        return
    if not in_items and any(path.start == "key" for path in paths):
        yield f"{key}: @key is the key of an entry of `items`, and there is none here"
    if key == "items" and not paths[0].steps:
        yield f"items: must name a field, got {shown(text)}; a message that is a list needs no `items`"


def find_mapping(feed: str | Path) -> Path:
    """A TOML file, or the shipped mapping of that name."""
    shipped = {path.stem: path for path in sorted(SHIPPED.glob("*.toml"))}
    if feed in shipped:  # first, since a recording is often named after its vendor
        return shipped[str(feed)]
    if not Path(feed).is_file():
        raise InputError(f"{feed}: no such file, and not a shipped mapping ({', '.join(shipped)})")
    return Path(feed)


def read_mapping(path: Path, encoding: str | None = None) -> FeedMapping:
    return read_toml(FeedMapping, path, encoding)
