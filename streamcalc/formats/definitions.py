"""Loads family definitions with their members and calendars."""

from pathlib import Path

from streamcalc.core.definitions import Family
from streamcalc.core.errors import InputError
from streamcalc.formats.toml import read_toml

RULEBOOKS = Path(__file__).parents[1] / "rulebooks"


def find_definition(name_or_path: str) -> Path:
    """A TOML file, or the shipped rulebook of that name."""
    shipped = {path.stem: path for path in sorted(RULEBOOKS.glob("*.toml"))}
    if Path(name_or_path).is_file():
        return Path(name_or_path)
    if name_or_path not in shipped:
        raise InputError(f"{name_or_path}: no such file, and not a shipped rulebook ({', '.join(shipped)})")
    return shipped[name_or_path]


def read_family(path: Path) -> Family:
    return read_toml(Family, path)
