"""A back-test's `live/`: each family's definition, starting from the last close and carrying its history."""

from collections.abc import Collection, MutableMapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import tomlkit
from msgspec.structs import replace

from streamcalc.backtest.run import Backtest
from streamcalc.backtest.start import held_members
from streamcalc.core.exact import rounded, trusted
from streamcalc.core.groups.views import GroupView
from streamcalc.core.model.catalog import PastClose
from streamcalc.core.model.records import is_backtested
from streamcalc.formats.definitions.calendar_file import calendar_files
from streamcalc.formats.definitions.catalog import read_family
from streamcalc.formats.definitions.lineage import Defined, lineage
from streamcalc.formats.definitions.members_file import MembersReader
from streamcalc.formats.definitions.saved_start import history_csv
from streamcalc.formats.files.encodings import read_text
from streamcalc.formats.files.read_options import AS_WRITTEN
from streamcalc.formats.review_files import proforma_csv
from streamcalc.formats.stored.versions import STATE

LIVE = "live"
_ENDINGS = {
    "members": "members.csv",
    "reserves": "reserves.csv",
    "state": "state.json.zst",
    "history": "history.csv",
}


def may_replace(folder: Path, families: Collection[str]) -> bool:
    """Whether it holds only what one back-test wrote. It might be a run's folder, or hold other products."""
    if not folder.is_dir():
        return not folder.exists()
    names = {entry.name for entry in folder.iterdir() if not entry.name.startswith(".")}
    stems = [path.stem for path in folder.glob("*.toml")]
    ours = {"calendars", *(f"{stem}.{ending}" for stem in stems for ending in ("toml", *_ENDINGS.values()))}
    has_states = all(f"{stem}.{_ENDINGS['state']}" in names for stem in stems)
    is_of_one_test = len(stems) == 1 or (bool(stems) and set(stems) <= set(families))
    return not names or (has_states and is_of_one_test and names <= ours)


def write_live(test: Backtest, folder: Path, encoding: str | None) -> None:
    """After the last of its outputs. Without a close, there is nothing to go on from."""
    if not (last := test.last_close) or test.record.last_day == test.record.start:
        return
    if last.still_open:
        test.warn(f"there is no {LIVE}/: {last.still_open[0]} had begun its next day before the last close")
        return
    engine = last.resumed(test.known_by)
    folder.mkdir()
    for name in test.lineage:
        _warn_of_doubts(test, name)
        _write_start(test, name, engine.group_of[name], folder, encoding)
    written = [Defined(read_family(path := folder / f"{name}.toml"), path) for name in test.lineage]
    provisional = {key for each in test.reviewing.values() for key in each.provisional}
    child = next(each for each in written if each.name == test.name)
    for name, (family, _) in lineage(child, [each for each in written if each is not child]).items():
        state, digests = last.state(engine, name, provisional), {}
        if members := family.start.members:
            digests[name] = MembersReader(AS_WRITTEN).base_members(folder / members, family.method).digest
        state = replace(state, families={name: replace(family, review={})}, base_members=digests)
        (folder / f"{name}.{_ENDINGS['state']}").write_bytes(STATE.encode(state))
        for path in calendar_files({*state.calendars, *state.exchanges}, test.lineage[name].path.parent):
            (folder / "calendars").mkdir(exist_ok=True)
            (folder / "calendars" / path.name).write_bytes(path.read_bytes())


def _write_start(test: Backtest, name: str, group: GroupView, folder: Path, encoding: str | None) -> None:
    """A family's definition, and the files that it names but for the state."""
    family, record, contents = test.lineage[name].family, test.records[name], {}
    if family.holds_shares:
        basket = group.basket(name)
        contents["members"] = proforma_csv([member for member in held_members(basket) if member.price])
        if basket.reserves:
            contents["reserves"] = proforma_csv(basket.reserves)
    if record.statuses:
        bases = {index.id: rounded(index.level, family.decimals) for index in family.index}
        contents["history"] = history_csv(
            PastClose(
                day,
                index.id,
                record.closes[index.id][day],
                statuses[index.id],
                index.currency,
                is_backtested(day, index.live_date) is not False,
                bases.pop(index.id, None),
            )
            for day, statuses in record.statuses.items()
            for index in family.index
            if index.id in statuses
        )
    paths = {key: folder / f"{name}.{_ENDINGS[key]}" for key in _ENDINGS if key in contents or key == "state"}
    for key, content in contents.items():
        paths[key].write_bytes(content)
    (folder / f"{name}.toml").write_bytes(_definition(test, name, group, paths, encoding).encode())


def _warn_of_doubts(test: Backtest, name: str) -> None:
    assert test.last_close
    day, record, warn = test.last_close.days[name], test.records[name], test.warner(name)
    advice = "to go on from an earlier close, give --to"
    if day > record.last_day and name in test.engine.group_of[name].held:
        warn(f"{LIVE}/ starts on {day} with the family held, and it stays so; {advice}")
    elif day > record.last_day:
        warn(f"{LIVE}/ starts on {day}, which has no close yet; {advice}")
    elif day in record.indicative:
        warn(f"{LIVE}/ starts from the close of {day}, which is indicative; {advice}")
    for review in test.reviewing[name].provisional.values() if name in test.reviewing else ():
        warn(
            f"{LIVE}/ has no rebalance for {review.effective}, whose weights are not known yet: hold that "
            f"review with `streamcalc review --send` once {review.weighting} has closed"
        )


def _last_prices(test: Backtest, name: str, group: GroupView) -> dict[str, Decimal]:
    """What `start.prices` is to show: the contracts that are held, or the parents that are not ours."""
    if test.lineage[name].family.futures:
        held = group.holdings()[name].compositions()[0]
        return {each.symbol: price for each, price in zip(held.securities, held.prices, strict=True)}
    return {symbol: closes[max(closes)] for symbol, closes in test.records[name].outside.items()}


def _definition(
    test: Backtest, name: str, group: GroupView, paths: dict[str, Path], encoding: str | None
) -> str:
    """The user's own text, with a new start."""
    assert test.last_close
    (family, source), record, day = test.lineage[name], test.records[name], test.last_close.days[name]
    document = tomlkit.parse(read_text(source, encoding))
    start = document[_key(document, "start")]
    assert isinstance(start, MutableMapping)
    start[_key(start, "date")] = day
    if "reserves" not in paths:
        start.pop(_key(start, "reserves"), None)
    for key, path in paths.items():
        start[_key(start, key)] = path.name
    if prices := _last_prices(test, name, group):
        key = _key(start, "prices")
        if prices.keys() != family.start.prices.keys():  # other contracts
            start[key] = tomlkit.inline_table()
        listed = start[key]
        for symbol, price in prices.items():
            listed[_key(listed, symbol)] = _number(trusted(price))
    rates, table = test.histories[name].rates.on(record.start, day).rates, start.get(_key(start, "fx"), {})
    for pair in family.start.fx:
        if rate := rates.find(pair[:3], pair[3:]):
            table[_key(table, pair)] = _number(trusted(rate.value))
    tables: Any = document[_key(document, "index")]
    for table, index in zip(tables, family.index, strict=True):
        table[_key(table, "level")] = _number([*record.closes[index.id].values()][-1])
    return tomlkit.dumps(document)


def _key(table: MutableMapping[str, Any], name: str) -> str:
    """As the user spelt it."""
    return next((key for key in table if key.strip().lower() == name.lower()), name)


def _number(number: Decimal) -> Any:
    return tomlkit.value(f"{number:f}")
