"""Working copies of the shipped definitions, with synthetic members."""

import re
from datetime import date
from decimal import Decimal
from random import Random

from streamcalc.core.errors import InputError
from streamcalc.core.futures.rolls import RollSchedule
from streamcalc.core.model.definitions import Family
from streamcalc.formats.definitions.calendar_file import load_calendar
from streamcalc.formats.definitions.catalog import RULEBOOKS, read_family
from streamcalc.formats.files.csv_text import csv_bytes

_BIRDS = (
    "BARBET BULBUL COUCAL DRONGO EGRET FLORICAN GREBE HOOPOE IORA JACANA KOEL LAPWING "
    "MINIVET MUNIA MYNA NUTHATCH ORIOLE PITTA PRINIA QUAIL ROLLER SHAMA TRAGOPAN WAGTAIL"
)
_MEMBERS = {
    "digital-india": slice(0, 22),
    "india-infrastructure": slice(10, 24),
    "india-quality": slice(4, 20),
    "india-shariah": slice(0, 24, 2),
}


def _companies() -> dict[str, tuple[Decimal, int, Decimal]]:
    draw = Random(1).random  # random() alone is promised to give the same numbers in every Python
    return {
        symbol: (
            Decimal(4000 + int(draw() * 50_000)) / 20,
            10**6 * (200 + int(draw() * 900)),
            Decimal(25 + int(draw() * 70)) / 100,
        )
        for symbol in _BIRDS.split()
    }


COMPANIES = _companies()  # price, shares and free float
START_RATES = {"USDINR": Decimal("83.0"), "AUDUSD": Decimal("0.66"), "USDAED": Decimal("3.6725")}
START_FUTURES = Decimal("2400.0")


def shipped() -> list[str]:
    return sorted(path.stem for path in RULEBOOKS.glob("*.toml"))


def shipped_family(name: str) -> Family:
    if name not in shipped():
        raise InputError(
            f"{name}: not a shipped rulebook; they are {', '.join(shipped())}; "
            "or give custom, derived or futures"
        )
    return read_family(RULEBOOKS / f"{name}.toml")


def sample_files(name: str, start: date | None = None) -> dict[str, bytes]:
    """By file name. The family starts from the rulebook's base date, or from `start`."""
    family = shipped_family(name)
    text = (RULEBOOKS / f"{name}.toml").read_text(encoding="utf-8")
    if start:
        text = _with_start(text, family, start)
    files = {f"{name}.toml": text.encode()}
    if family.start.members:
        members = sample_members(name)
        files[family.start.members] = csv_bytes([tuple(members[0]), *(tuple(m.values()) for m in members)])
    return files


def sample_members(name: str) -> list[dict[str, object]]:
    header = "symbol", "exchange", "currency", "country", "price", "shares", "free_float"
    rows = [(symbol, "XNSE", "INR", "IN", *numbers) for symbol, numbers in COMPANIES.items()]
    return [dict(zip(header, row, strict=True)) for row in rows[_MEMBERS[name]]]


def _with_start(text: str, family: Family, start: date) -> str:
    if family.futures:
        calendars = {name: load_calendar(name) for name in family.schedule.calendar_names}
        roll = RollSchedule(family.futures, family.schedule.days(calendars, counting=True)).roll(start)
        key, values = "prices", dict.fromkeys((roll.out_of, roll.into), START_FUTURES)
    else:
        key, values = "fx", {pair: START_RATES[pair] for pair in family.start.fx}
    listed = ", ".join(f"{name} = {value}" for name, value in values.items())
    text = re.sub(rf"(?m)^{key} = {{.*", f"{key} = {{ {listed} }}  # synthetic", text)
    return re.sub(r"(?m)^(\[start\]).*\ndate = .*", rf"\1\ndate = {start}", text)
