"""A back-test's `live/`: the family's definition, starting from the last close and carrying its history."""

from collections.abc import MutableMapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import tomlkit
from msgspec.structs import replace

from streamcalc.backtest.run import Backtest
from streamcalc.backtest.start import held_members
from streamcalc.core.exact import trusted
from streamcalc.formats.definitions.calendar_file import calendar_files
from streamcalc.formats.definitions.catalog import read_family
from streamcalc.formats.definitions.members_file import MembersReader
from streamcalc.formats.definitions.saved_start import PastClose, history_csv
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


def may_replace(folder: Path) -> bool:
    """Whether it holds only what one back-test wrote. It might be a run's folder, or hold other products."""
    if not folder.is_dir():
        return not folder.exists()
    names = {entry.name for entry in folder.iterdir() if not entry.name.startswith(".")}
    stem = next((path.stem for path in folder.glob("*.toml")), "")
    ours = {f"{stem}.toml", "calendars", *(f"{stem}.{ending}" for ending in _ENDINGS.values())}
    return not names or (f"{stem}.{_ENDINGS['state']}" in names and names <= ours)


def write_live(test: Backtest, folder: Path, encoding: str | None) -> None:
    """After the last of its outputs. Without a close, there is nothing to go on from."""
    book, record, last, name = test.book, test.record, test.last_close, test.book.name
    if not last or record.last_day == record.start:
        return
    _warn_of_doubts(test)
    engine = last.resumed(test.known_by)
    basket = engine.group_of[name].basket(name)
    contents = {"members": proforma_csv([member for member in held_members(basket) if member.price])}
    if basket.reserves:
        contents["reserves"] = proforma_csv(basket.reserves)
    contents["history"] = history_csv(
        PastClose(day, index.id, record.closes[index.id][day], status, index.currency)
        for day, statuses in record.statuses.items()
        for index, status in zip(book.family.index, statuses, strict=True)
    )
    paths = {key: folder / f"{name}.{_ENDINGS[key]}" for key in _ENDINGS if key in contents or key == "state"}
    folder.mkdir()
    for key, content in contents.items():
        paths[key].write_bytes(content)
    (definition := folder / f"{name}.toml").write_bytes(_definition(test, paths, encoding).encode())

    state, family = last.state(engine, test.provisional), read_family(definition)
    digest = MembersReader(AS_WRITTEN).base_members(paths["members"], family.method).digest()
    state = replace(state, families={name: replace(family, review={})}, base_members={name: digest})
    paths["state"].write_bytes(STATE.encode(state))
    names = {*state.calendars, *state.exchanges, *(calendar.name for calendar in book.days.calendars)}
    for path in calendar_files(names, book.path.parent):
        (folder / "calendars").mkdir(exist_ok=True)
        (folder / "calendars" / path.name).write_bytes(path.read_bytes())


def _warn_of_doubts(test: Backtest) -> None:
    assert test.last_close
    day, advice = test.last_close.day, "to go on from an earlier close, give --to"
    if day > test.record.last_day:
        test.warn(f"{LIVE}/ starts on {day} with the family held, and it stays so; {advice}")
    elif day in test.record.indicative:
        test.warn(f"{LIVE}/ starts from the close of {day}, which is indicative; {advice}")
    for review in test.provisional.values():
        test.warn(
            f"{LIVE}/ has no rebalance for {review.effective}, whose weights are not known yet: hold that "
            f"review with `streamcalc review --send` once {review.weighting} has closed"
        )


def _definition(test: Backtest, paths: dict[str, Path], encoding: str | None) -> str:
    """The user's own text, with a new start."""
    assert test.last_close
    family, record, day = test.book.family, test.record, test.last_close.day
    document = tomlkit.parse(read_text(test.book.path, encoding))
    start = document[_key(document, "start")]
    assert isinstance(start, MutableMapping)
    start[_key(start, "date")] = day
    if "reserves" not in paths:
        start.pop(_key(start, "reserves"), None)
    for key, path in paths.items():
        start[_key(start, key)] = path.name
    rates, table = test.history.rates.on(record.start, day).rates, start.get(_key(start, "fx"), {})
    for pair in family.start.fx:
        if rate := rates.find(pair[:3], pair[3:]):
            table[_key(table, pair)] = _number(trusted(rate.value))
    tables: Any = document[_key(document, "index")]
    for table, index in zip(tables, family.index, strict=True):
        table[_key(table, "level")] = _number(record.closes[index.id][record.last_day])
    return tomlkit.dumps(document)


def _key(table: MutableMapping[str, Any], name: str) -> str:
    """As the user spelt it."""
    return next((key for key in table if key.strip().lower() == name.lower()), name)


def _number(number: Decimal) -> Any:
    return tomlkit.value(f"{number:f}")
