"""What an operator's command would do, looked up before it is sent."""

import re
from collections.abc import Iterable
from datetime import datetime, time
from difflib import get_close_matches
from zoneinfo import ZoneInfo

import msgspec
from msgspec import Struct

from streamcalc.core.errors import InputError, StreamcalcError
from streamcalc.core.instants import SECOND, instant
from streamcalc.core.model.currencies import in_major
from streamcalc.core.model.field_rules import is_pair
from streamcalc.desk.commands.listening import Listener, surveyed
from streamcalc.desk.situation.holdings import Valuation, Valued, valued
from streamcalc.desk.situation.shards import Listed, Shards
from streamcalc.formats.events.timestamps import read_time
from streamcalc.formats.files.json_text import as_json
from streamcalc.logs.log import Log
from streamcalc.logs.records import Record, partition_of
from streamcalc.publish.messages import Members
from streamcalc.publish.status.records import OpenDoubt

_SYMBOLS = re.compile(rb'"symbol":("(?:[^"\\]|\\.)*")')
_EXCHANGES = re.compile(rb'"exchange":"(\w+)"')
_RATES = re.compile(rb'"currency":"(\w+)".*?"fx":({.*?})')
_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}


class Position(Struct, frozen=True):
    """A symbol in one index."""

    index: Valuation
    member: Valued


class Proposal(Struct, frozen=True):
    shards: Shards
    gone: set[int]  # shards without a worker
    families: list[Listed]  # that it is known to bear on
    positions: list[Position] = []
    doubts: list[OpenDoubt] = []

    @property
    def timezone(self) -> str:
        return (self.families or list(self.shards.families()))[0].group.timezone


async def survey(log: Log, **listeners: Listener) -> tuple[Shards, set[int]]:
    shards = Shards()
    async with surveyed(log, shards, **listeners) as gone:
        if not shards.reports:
            raise StreamcalcError(f"no worker has reported {log.whereabouts}: {log.if_missing}, or start one")
        return shards, gone


def refusal(what: str, name: str, real: Iterable[str]) -> InputError:
    by_case = {each.casefold(): each for each in sorted(real)}
    near = get_close_matches(name.casefold(), by_case, 3, 0.6)
    near += [each for each in by_case if name.casefold() in each and each not in near][:3]
    near = near or get_close_matches(name.casefold(), by_case, 3, 0)
    hint = f"; the nearest: {', '.join(by_case[each] for each in near)}" if near else ""
    return InputError(f"{what} {name}{hint}")


async def on_family(log: Log, name: str) -> Proposal:
    return (await on_families(log, [name]))[name]


async def on_families(log: Log, names: list[str]) -> dict[str, Proposal]:
    shards, gone = await survey(log)
    families = {family.name: family for family in shards.families()}
    for name in (name for name in names if name not in families):
        if owner := next((f.name for f in families.values() if name in f.indices), None):
            raise InputError(f"{name} is an index, and this is for a whole family: {owner}")
        raise refusal("there is no family named", name, families)
    return {name: Proposal(shards, gone, [families[name]]) for name in names}


async def has_hold_waiting(log: Log, family: Listed) -> bool:
    """Whether one may be among the events that its shard has yet to take."""
    partition = partition_of(f"{log.topic('events')}[0]")

    async def look() -> bool:
        async with log.reader() as source:
            kept = await source.kept(partition)
            untaken = range(max(kept.start, family.report.events_taken), kept.stop)
            return any(
                [b'"hold"' in each async for got in source.read(partition, untaken) for each in got.values]
            )

    return await log.persist(look)


class _OfFamily(Struct):
    family: str


class _Mentions:
    """The latest records that name a symbol, and who has members on an exchange of that name.

    Other records are not kept, since there may be very many.
    """

    def __init__(self, symbol: str) -> None:
        self._mark = as_json(symbol)
        self.records: dict[tuple[str, bytes | None], bytes] = {}
        self.symbols: set[bytes] = set()
        self.exchanges: set[bytes] = set()
        self.listed_there: dict[bytes | None, str] = {}  # by index: its family
        self.rates: set[tuple[bytes, bytes]] = set()

    def hear(self, entry: Record) -> None:
        payload = entry.value
        reserves = payload.rpartition(b'"reserves":')[2] if b'"reserves":' in payload else b""
        if b'symbol":' + self._mark in payload or self._mark in reserves:
            self.records[entry.topic, entry.key] = payload
        else:
            self.records.pop((entry.topic, entry.key), None)
        if b'"exchange":' + self._mark in payload and b'"type":"members"' in payload:
            self.listed_there[entry.key] = msgspec.json.decode(payload, type=_OfFamily).family
        elif b'"type":"members"' in payload:
            self.listed_there.pop(entry.key, None)
        if not (self.records or self.listed_there):
            self.exchanges.update(_EXCHANGES.findall(payload))
            self.symbols.update(_SYMBOLS.findall(payload))
            self.rates.update(_RATES.findall(payload)[:1])

    def pairs(self) -> set[str]:
        """That a family may convert with: directly, inverted or through USD."""
        found = set()
        for target, rates in self.rates:
            own = {in_major(currency)[0] for currency in (target.decode(), *msgspec.json.decode(rates))}
            if len(own) > 1:
                found |= {a + b for a in (*own, "USD") for b in (*own, "USD") if a != b}
        return found


async def on_symbol(log: Log, symbol: str, *, is_confirm: bool) -> Proposal:
    """Only a confirm may name a pair, an exchange, a family, a derived index or an interest rate."""
    mentions = _Mentions(symbol)
    shards, gone = await survey(log, members=mentions.hear, actions=mentions.hear)
    families, positions = {family.name: family for family in shards.families()}, []
    concerned = {name for name, family in families.items() if family.is_priced_by(symbol)}
    for (topic, _), payload in mentions.records.items():
        if (name := msgspec.json.decode(payload)["family"]) not in families:
            continue
        concerned.add(name)
        if topic == log.topic("members"):
            index = valued(msgspec.json.decode(payload, type=Members), shards.prices_of(name))
            positions += [Position(index, member) for member in index.members if member.symbol == symbol]
    if listed_there := families.keys() & mentions.listed_there.values():
        if not (concerned or is_confirm):
            raise InputError(f"{symbol} is an exchange: name one of its members instead")
        concerned |= listed_there if is_confirm else set()
    is_rate = bool(is_pair(symbol)) and symbol in mentions.pairs()
    if is_rate and not (concerned or is_confirm):
        raise InputError(f"{symbol} is a currency pair: send it a rate instead")
    names = {symbol, symbol[3:] + symbol[:3]} if is_pair(symbol) else {symbol}
    doubts = [d for report in shards.reports for g in report.groups for d in g.doubts if _names(d, names)]
    is_built_in = is_confirm and any(doubt.built_in_on for doubt in doubts)  # its input may have left
    derived = {name: _derived_names(family) for name, family in families.items()} if is_confirm else {}
    concerned |= {name for name, own in derived.items() if symbol == name or symbol in own}
    # While some members are still to be written, only a worker can tell.
    if not (concerned or is_rate or is_built_in) and all(report.is_described for report in shards.reports):
        real = set(map(msgspec.json.decode, mentions.symbols))
        real.update(*(family.sources.symbols for family in families.values()))
        if is_confirm:
            real.update(mentions.pairs(), map(bytes.decode, mentions.exchanges), families, *derived.values())
        raise refusal("no family holds", symbol, real - {symbol})
    return Proposal(shards, gone, [families[name] for name in sorted(concerned)], positions, doubts)


def _derived_names(family: Listed) -> list[str]:
    """Those that a confirm may give for a derived family: its indices, and its interest rates."""
    sources = family.sources
    return [*family.indices, *sources.rates] if sources.parents or sources.symbols else []


def _names(doubt: OpenDoubt, names: set[str]) -> bool:
    """A built-in error also answers to its family's name."""
    return doubt.subject in names or bool(
        doubt.built_in_on and any(a.family in names for a in doubt.affected)
    )


def read_until(text: str, now: int, timezone: str) -> int:
    """A length such as 30m, a time of today in the family's zone, or a date and time."""
    zone = ZoneInfo(timezone)
    today = datetime.fromtimestamp(now // SECOND, zone)
    try:
        if length := re.fullmatch(r"([0-9]{1,6})([smhd])", text):
            until = instant(today) + int(length[1]) * _UNITS[length[2]] * SECOND
        elif re.fullmatch(r"[0-9]{1,2}:[0-9]{2}(:[0-9]{2})?", text):
            until = instant(datetime.combine(today.date(), time(*map(int, text.split(":"))), zone))  # type: ignore[arg-type]
        elif text.isdigit():
            until = read_time(text, "--until")
        else:
            typed = datetime.fromisoformat(text if ":" in text else f"{text}T23:59:59")
            until = instant(typed if typed.tzinfo else typed.replace(tzinfo=zone))
        until = read_time(until // 10**6, "--until")
    except (ValueError, OverflowError):
        raise InputError(
            f"--until: must be such as 30m, 15:30 or 2024-01-19T15:30:00+05:30, got {text!r}"
        ) from None
    if until <= now:
        raise InputError(f"--until: must be after the run's time, {today.isoformat()}")
    return until
