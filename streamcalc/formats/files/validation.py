"""Reads a mapping into a record type, reporting every problem with its key, the rule and the value.

msgspec converts each value. It stops at the first error and has no rules for decimals, hence this walk.
"""

import difflib
import reprlib
from collections.abc import Callable, Mapping
from datetime import date, time
from decimal import Decimal
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import msgspec

from streamcalc.core.errors import InputError

_T = TypeVar("_T")
_Reader = Callable[[Any, str, list[str]], Any]  # value, its key, problems so far

_PLAIN: dict[object, str] = {
    bool: "true or false",
    str: "text",
    int: "a whole number",
    float: "a number",
    Decimal: "a number",
    date: "a date such as 2024-01-19",
    time: "a time of day such as 09:15:00",
}
_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 60


class SharedTable(dict[str, Any]):
    """A table that many files may have. Nobody changes it, so once it has been found sound it stays so."""

    read_as: tuple[_Reader, Any] | None = None


def read_fields(kind: type[_T], data: object, *, key: str = "", typed_by_hand: bool = False) -> _T:
    """Raises InputError with one argument for each problem.

    In what was `typed_by_hand`, an unknown key is a mistake, and keys and keywords may be in any letter case.
    A record type's own `problems()`, if it has one, adds the rules that span fields.
    """
    problems: list[str] = []
    result: _T = _reader(kind, typed_by_hand)(data, key, problems)  # type: ignore[arg-type]
    if problems:
        raise InputError(*problems)
    return result


def shown(value: object) -> str:
    """A value as a message quotes it: short, and on one line."""
    if isinstance(value, Decimal | date | time):
        return str(value)[:60]
    return {"True": "true", "False": "false", "None": "null"}.get(text := _BRIEF.repr(value), text)


def _refuse(problems: list[str], key: str, rule: str, value: object) -> None:
    problems.append(f"{key + ': ' if key else ''}must be {rule}, got {shown(value)}")


def _within(key: str, name: object) -> str:
    return f"{key}.{name}" if key else str(name)


@cache
def _reader(kind: Any, by_hand: bool) -> _Reader:
    origin, args = get_origin(kind), get_args(kind)
    if kind is Any:
        return lambda value, key, problems: value
    if origin in (Union, UnionType):
        return _either([arg for arg in args if arg is not NoneType], by_hand)
    if origin is Literal:
        return _keyword(args, by_hand)
    if origin in (tuple, frozenset, list):
        return _sequence(origin, args, by_hand)
    if origin is dict:
        return _once(_mapping(_reader(args[0], by_hand), _reader(args[1], by_hand)))
    if origin is Annotated:
        return _scalar(args[0], args[1].description, args[1].extra["holds"])
    if issubclass(kind, msgspec.Struct):
        return _once(_record(kind, by_hand)) if by_hand else _record(kind, by_hand)
    return _scalar(kind, _PLAIN[kind], lambda value: True)


def _once(reader: _Reader) -> _Reader:
    def read(value: Any, key: str, problems: list[str]) -> Any:
        if not isinstance(value, SharedTable):
            return reader(value, key, problems)
        if value.read_as and value.read_as[0] is reader:
            return value.read_as[1]
        before, result = len(problems), reader(value, key, problems)
        if len(problems) == before:
            value.read_as = reader, result
        return result

    return read


def _scalar(kind: type, rule: str, holds: Callable[[Any], object]) -> _Reader:
    def read(value: Any, key: str, problems: list[str]) -> Any:
        try:
            result: Any = value if type(value) is kind else _converted(value, kind)
            if (kind is not Decimal or result.is_finite()) and holds(result):
                return result
        except (msgspec.ValidationError, UnicodeError):
            pass
        return _refuse(problems, key, rule, value)

    return read


def _converted(value: object, kind: type) -> object:
    if kind is Decimal and "_" in str(value):  # which Decimal would pass over
        raise msgspec.ValidationError
    return msgspec.convert(value, kind, strict=kind is not int)


def _keyword(words: tuple[Any, ...], by_hand: bool) -> _Reader:
    def read(value: Any, key: str, problems: list[str]) -> Any:
        word = value.strip().lower() if by_hand and isinstance(value, str) else value
        if word in words:
            return words[words.index(word)]
        return _refuse(problems, key, "one of " + ", ".join(map(str, words)), value)

    return read


def _either(kinds: list[Any], by_hand: bool) -> _Reader:
    """An optional value, or one value or a list or table of them."""
    one, many = _reader(kinds[0], by_hand), _reader(kinds[-1], by_hand)
    return lambda value, key, problems: (many if isinstance(value, list | Mapping) else one)(
        value, key, problems
    )


def _sequence(origin: type, args: tuple[Any, ...], by_hand: bool) -> _Reader:
    item = _reader(args[0], by_hand)
    length = len(args) if origin is tuple and args[-1] is not ... else None

    def read(value: Any, key: str, problems: list[str]) -> Any:
        if not isinstance(value, list) or length not in (None, len(value)):
            return _refuse(problems, key, f"a list of {length}" if length else "a list", value)
        return origin(item(each, f"{key}[{n}]", problems) for n, each in enumerate(value, 1))

    return read


def _mapping(name: _Reader, item: _Reader) -> _Reader:
    def read(value: Any, key: str, problems: list[str]) -> Any:
        if not isinstance(value, Mapping):
            return _refuse(problems, key, "a table", value)
        return {name(k, key, problems): item(v, _within(key, k), problems) for k, v in value.items()}

    return read


def _record(kind: type[msgspec.Struct], by_hand: bool) -> _Reader:
    fields = {
        f.encode_name: (f.name, f.required, _reader(f.type, by_hand)) for f in msgspec.structs.fields(kind)
    }
    is_lower, has_rules = all(name == name.lower() for name in fields), hasattr(kind, "problems")
    in_order = [(written, *field) for written, field in fields.items()]

    def read(value: Any, key: str, problems: list[str]) -> Any:
        if not isinstance(value, (dict, Mapping)):  # the first is the quicker to ask
            return _refuse(problems, key, "a table" if by_hand else "an object", value)
        if by_hand and not (is_lower and value.keys() <= fields.keys()):
            value = _known_keys(value, list(fields), key, problems)
        before, found, within = len(problems), {}, key and f"{key}."
        for written, name, required, reader in in_order:
            if (given := value.get(written)) is not None:
                found[name] = reader(given, within + written, problems)
            elif required:
                problems.append(f"{within}{written}: is missing")
        if len(problems) > before:
            return None
        record: Any = kind(**found)
        if has_rules:
            problems += [within + problem for problem in record.problems()]
        return record

    return read


def _known_keys(table: Mapping[str, Any], known: list[str], key: str, problems: list[str]) -> dict[str, Any]:
    result = {}
    for written, value in table.items():
        name = written.lower()
        if name in result:
            problems.append(f"{_within(key, written)}: is given twice")
        elif name not in known:
            hint = "".join(f"; did you mean {near}?" for near in difflib.get_close_matches(name, known, 1))
            problems.append(f"{_within(key, written)}: is not a known key{hint}")
        result[name] = value
    return result
