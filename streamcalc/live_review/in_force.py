"""The rules by which a running family is reviewed, and the universes that it is given."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from streamcalc.backtest.universes import Universes, date_in_name, universe_files
from streamcalc.core.errors import InputError
from streamcalc.core.model.definitions import UnstartedFamily
from streamcalc.core.model.reviews.stored_rules import restored_rules
from streamcalc.core.state.redefinition import changed_keys
from streamcalc.formats.definitions.catalog import RULEBOOKS
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.files.toml import read_toml
from streamcalc.live_review.past import FamilyPast
from streamcalc.review.rulebook import Rulebook


def file_and_name(family: str) -> tuple[Path | None, str]:
    """FAMILY is a definition's path, or a running family's name."""
    if (path := Path(family)).is_file():
        return path, path.stem
    if path.suffix == ".toml":
        raise InputError(
            f"{family}: no such file; a running family can also be given by its name, {path.stem}"
        )
    return None, family


def rulebook_in_force(past: FamilyPast, path: Path | None, reading: Reading) -> tuple[Rulebook, list[str]]:
    """With warnings. Of a file, only the `[review]` table counts, since the run is calculated by the rest."""
    family, calendars = past.family, past.latest.snapshot.calendars
    rules = restored_rules(family.review)
    if not path:
        if not (rules or family.futures):
            raise InputError(
                f"the running {past.name} has no [review] table: give the path of a file that has"
            )
        place = RULEBOOKS / f"{past.name}.toml"  # where no user's calendar is
        try:
            return Rulebook.of(replace(family, review=rules), place, calendars), []
        except InputError as error:
            named = (each.replace(str(place), f"the running {past.name}") for each in error.args)
            raise InputError(*named) from None
    own, warnings = read_toml(UnstartedFamily, path, reading.encoding), []
    # A launch from a back-test moves the start, which no review reads.
    if keys := [key for key in changed_keys(family, own) if key != "start"]:
        warnings.append(
            f"{path}: differs from the definition in force in {', '.join(keys)}; the run's is used"
        )
    book, given = Rulebook.of(replace(family, review=own.review), path, calendars), restored_rules(own.review)
    if rules and (keys := [f"review.{key}" for key in rules | given if rules.get(key) != given.get(key)]):
        warnings.append(
            f"{path}: differs from the definition in force in {', '.join(keys)}; the file's rules are used, "
            f"and `review {past.name}` would use the run's"
        )
    return book, warnings


def universes_of(book: Rulebook, path: Path, day: date, reading: Reading) -> Universes:
    """A file named by a date up to `day` is of that date, as in a back-test. Any other is of `day`."""
    dated, files = date_in_name(path), dict[date, Path]()
    if dated and dated <= day:
        with suppress(InputError):  # the earlier ones serve only to check its share counts
            files = {d: each for d, each in universe_files(path.parent, lambda _: None).items() if d < dated}
    files[min(dated or day, day)] = path
    tables = {each: partial(book.read_universe, file, reading) for each, file in files.items()}
    return Universes(book, tables, str(path.parent))


def warnings_of(universe: Path, day: date) -> Iterator[str]:
    if (dated := date_in_name(universe)) and dated > day:
        yield f"{universe}: is named for {dated}, but its figures are taken as those of {day}"
