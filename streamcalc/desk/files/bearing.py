"""Which indices an event bears on, by what the workers last told of members and of what is coming."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any

import msgspec
from msgspec import Struct

from streamcalc.core.actions.announcements import symbols_brought_in
from streamcalc.core.errors import InputError
from streamcalc.core.model.catalog import reached
from streamcalc.core.model.currencies import in_major
from streamcalc.core.model.events import Action, Rebalance
from streamcalc.desk.situation.shards import Listed, Shards
from streamcalc.formats.events.single_event import read_event
from streamcalc.logs.records import Record
from streamcalc.publish.messages import Coming


class _Member(Struct, gc=False):
    symbol: str
    exchange: str
    currency: str


class _Basket(Struct, tag="members", tag_field="type"):
    family: str
    currency: str
    members: list[_Member]
    reserves: list[str] = []


_decode = msgspec.json.Decoder(_Basket | Coming, float_hook=Decimal).decode


class Told(dict[tuple[str, bytes | None], bytes]):
    """The latest records of P.members and P.actions."""

    def hear(self, entry: Record) -> None:
        self[entry.topic, entry.key] = entry.value


class Bearing:
    def __init__(self, shards: Shards, told: Iterable[bytes]) -> None:
        self.families: dict[str, Listed] = {family.name: family for family in shards.families()}
        self.is_known = bool(shards.reports)
        self.on_nse: set[str] = set()  # members
        self.exchanges: dict[str, str] = {}  # of members
        self.coming: dict[str, Action] = {}  # by id
        self.held: dict[str, set[str]] = defaultdict(set)  # of members and entrants
        self._currencies: dict[str, set[str]] = defaultdict(set)  # by family
        self._futures = [family for family in self.families.values() if family.group.futures_root]
        self._readers: dict[tuple[str, str], set[str]] = defaultdict(set)  # by an event's type and name
        self._children: dict[str, list[str]] = defaultdict(list)
        for name, family in self.families.items():
            for kind, own in (("rate", family.sources.rates), ("fixing", family.sources.fixings)):
                for each in own:
                    self._readers[kind, each].add(name)
            for symbol in family.sources.symbols:
                self._readers["parent", symbol].add(name)
            for parent in family.sources.parents:
                self._children[parent].append(name)
        for payload in told:
            with suppress(msgspec.DecodeError):  # of a later release
                if (record := _decode(payload)).family in self.families:
                    self._take(record)

    def _take(self, record: _Basket | Coming) -> None:
        if isinstance(record, _Basket):
            symbols = {*record.reserves, *(member.symbol for member in record.members)}
            currencies = {record.currency, *(member.currency for member in record.members)}
            self._currencies[record.family].update(in_major(currency)[0] for currency in currencies)
            self.exchanges.update((member.symbol, member.exchange) for member in record.members)
            self.on_nse.update(member.symbol for member in record.members if member.exchange == "XNSE")
        else:
            symbols = {member.symbol for each in record.rebalances for member in each.members}
            for each in record.actions:
                head = {"type": "action", "ts": f"{each.ex_date}T00:00:00Z", "ex_date": str(each.ex_date)}
                with suppress(InputError):
                    if isinstance(
                        action := read_event(each.terms | msgspec.structs.asdict(each) | head)[1], Action
                    ):
                        self.coming[action.id] = action
                        symbols |= symbols_brought_in(action)
        for symbol in symbols:
            self.held[symbol].add(record.family)

    def expect(self, event: Action | Rebalance) -> None:
        """Counts the entrants of an announcement that no worker has had yet."""
        for family in [event.family] if isinstance(event, Rebalance) else self._of_action(event):
            for symbol in symbols_brought_in(event) if family in self.families else ():
                self.held[symbol].add(family)

    def _of_action(self, action: Action) -> set[str]:
        return set(
            filter(action.is_for, action.families or () if action.adds else self.holders(action.symbol))
        )

    def holders(self, symbol: str, ex_date: dt.date | None = None) -> set[str]:
        """Families that hold it or are about to. An action does not bear on one that started ex of it."""
        found = self.held.get(symbol, set()) | {f.name for f in self._futures if f.is_priced_by(symbol)}
        return {
            n for n in found if not (ex_date and ex_date <= (self.families[n].group.start or dt.date.min))
        }

    def of(self, event: Mapping[str, Any], read: object = None) -> set[str]:
        """The families that an event bears on. `read` is the event as the engine has it, if it is sound."""
        if isinstance(read, Action):
            return self._of_action(read) & (
                self.families.keys() if read.adds else self.holders(read.symbol, read.ex_date)
            )
        if isinstance(symbol := event.get("symbol"), str):
            return self.holders(symbol) | self._readers.get(("parent", symbol), set())
        named = self._readers.get((event["type"], str(event.get("name"))), set())
        if isinstance(pair := event.get("pair"), str):
            needed = {pair[:3], pair[3:]} - {"USD"}
            return named | {name for name, own in self._currencies.items() if len(own) > 1 and needed <= own}
        return named | (self.families.keys() & {str(event.get("family"))})

    def indices(self, families: Iterable[str]) -> list[str]:
        """Theirs, and those that derive from them."""
        return [
            index
            for name in sorted(reached(families, self._children))
            if name in self.families
            for index in self.families[name].indices
        ]
