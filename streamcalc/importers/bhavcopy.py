"""A run of NSE's daily bhavcopies, from a few files to folders of years, to closes and settlement prices."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from functools import lru_cache, partial
from itertools import chain, groupby
from pathlib import Path

from streamcalc.core.errors import InputError
from streamcalc.formats.definitions.calendar_file import load_calendar
from streamcalc.formats.files.read_options import Reading
from streamcalc.importers import Event
from streamcalc.importers.bhavcopy_file import Bhavcopy, Closes, read_any_bhavcopy
from streamcalc.importers.nse import in_mumbai

log = logging.getLogger(__name__)

_SUFFIXES = (".csv", ".zip", ".gz", ".xlsx")
_DATE_IN_NAME = re.compile(r"(?<!\d)(?:\d\d[a-z]{3}\d{4}|\d{8})(?!\d)", re.IGNORECASE)
_DATE_FORMS = ("%d%b%Y", "%d%m%Y", "%Y%m%d")  # no eight digits fit both of the last two
_PRICES = {"close": "closes", "settlement": "settlement prices"}
_LONGEST_LISTED = 20  # of a run of missing days


def bhavcopies_in(paths: Iterable[Path]) -> list[Path]:
    """The files named, and those at any depth in the folders named, by the dates in their names."""
    files = []
    for path in paths:
        files += _files_in(path) if path.is_dir() else [path]
    return sorted(dict.fromkeys(files), key=lambda file: day_in_name(file) or date.max)


def close_events(
    paths: Iterable[Path], series: Sequence[str], at: time, reading: Reading, *, skip_bad_files: bool = False
) -> Iterator[Event]:
    """What there is to say of the files is logged after the last, where it does not scroll away."""
    report = _Report(skip_bad_files)
    read = partial(read_any_bhavcopy, reading=reading, series=series)
    read_again = lru_cache(maxsize=4)(read)  # years of closes are too many to keep

    def readable() -> Iterator[Bhavcopy]:
        for path in paths:
            try:
                yield read(path)
            except InputError as error:
                report.bad_file(path, error)

    for file in _whole(readable(), report):
        report.good_file(file)
        for day, closes in sorted(file.days.items()):
            sources, new = report.sources[file.type].setdefault(day, []), dict(closes)
            for source in sources:  # NSE's file for a holiday repeats the day before
                for symbol, price in read_again(source).days[day].items():
                    if closes.get(symbol, price) != price:
                        raise InputError(
                            f"{file.path}: its {_PRICES[file.type]} of {day} differ from those in {source}:"
                            f" {symbol} is {closes[symbol]} here and {price} there; remove one of the files"
                        )
                    new.pop(symbol, None)
            if new:
                sources.append(file.path)
            report.prices[file.type] += len(new)
            yield from prices_of_day(file.type, day, new, at)
    report.finish()


def prices_of_day(kind: str, day: date, closes: Closes, at: time) -> Iterator[Event]:
    ts = in_mumbai(day, at)
    for symbol, price in closes.items():
        yield {"type": kind, "ts": ts, "symbol": symbol, "date": day, "price": price}


def _whole(files: Iterator[Bhavcopy], report: "_Report") -> Iterator[Bhavcopy]:
    """A file that was cut at the end of a row shows it only beside the one before or after it."""
    before, waiting = None, list[Bhavcopy]()  # one of shares, and those of derivatives that follow it
    for after in chain(files, [None]):
        if after and after.type != "close":  # one that lacks a price only keeps a close waiting
            if waiting:
                waiting.append(after)
            else:
                yield after
            continue
        ready, waiting = waiting, [after] if after else []
        if not ready:
            continue
        file = ready[0]
        try:
            for other in filter(None, (before, after)):
                file.listed.refuse_if_cut_short(other.listed)
        except InputError as error:
            report.bad_file(file.path, error)
        else:
            yield (before := file)
        yield from ready[1:]


class _Report:
    def __init__(self, skip_bad_files: bool) -> None:
        self.sources: dict[str, dict[date, list[Path]]] = defaultdict(dict)  # by the type of event
        self.prices = Counter[str]()
        self._skip_bad_files = skip_bad_files
        self._good, self._bad = Counter[str](), 0
        self._named_days: set[date | None] = set()
        self._warnings: list[str] = []

    def good_file(self, file: Bhavcopy) -> None:
        self._good[file.type] += 1
        self._warnings += file.warnings
        self._named_days.add(named := day_in_name(file.path))
        if named and named not in file.days:
            self._warnings.append(f"{file.path}: is named for {named}, but holds {_span(sorted(file.days))}")

    def bad_file(self, path: Path, error: InputError) -> None:
        if not self._skip_bad_files:
            raise InputError(*error.args[:-1], f"{error.args[-1]}; --skip-bad-files passes over such files")
        self._bad += 1
        self._named_days.add(day_in_name(path))
        self._warnings.append(f"passed over {error.args[0]}")

    def finish(self) -> None:
        for warning in self._warnings:
            log.warning("%s", warning)
        if not self.sources:
            raise InputError("none of the files is a usable bhavcopy")
        summary = "%d %s of %d days, %s, from %d files; %d bad files passed over; %d trading days missing"
        for kind, sources in sorted(self.sources.items()):
            days = sorted(sources)
            missing = _log_missing_days(set(days), sorted({*days, *filter(None, self._named_days)}))
            counts = self._good[kind], self._bad, missing
            log.info(summary, self.prices[kind], _PRICES[kind], len(days), _span(days), *counts)


def _log_missing_days(held: set[date], within: list[date]) -> int:
    days = [within[0] + timedelta(n) for n in range((within[-1] - within[0]).days + 1)]
    if held.issuperset(days):  # the calendar may take seconds to load
        return 0
    calendar = load_calendar("XNSE")
    runs = groupby(filter(calendar.is_open, days), key=held.__contains__)
    gaps = [list(run) for is_held, run in runs if not is_held]
    for gap in gaps:
        listed = ", ".join(map(str, gap)) if len(gap) <= _LONGEST_LISTED else f"{_span(gap)}, {len(gap)} days"
        guessed = any(day.year not in calendar.years for day in gap)
        kind = "weekdays, in a year whose holidays are not known" if guessed else "trading days"
        log.warning("missing %s: %s", kind, listed)
    return sum(map(len, gaps))


def _span(days: list[date]) -> str:
    return f"{days[0]} to {days[-1]}" if len(days) > 1 else str(days[0])


def _files_in(folder: Path) -> list[Path]:
    files = []
    for path in sorted(folder.rglob("*")):
        if any(part.startswith((".", "__MACOSX")) for part in path.relative_to(folder).parts):
            continue
        if path.is_dir():
            if path.is_symlink():
                log.warning("passed over %s: is a link to a folder; name it too, to import it", path)
        elif path.suffix.lower() in _SUFFIXES:
            files.append(path)
        else:
            log.warning("passed over %s: is not named as a table (%s)", path, ", ".join(_SUFFIXES))
    if not files:
        raise InputError(f"{folder}: holds no file named {', '.join('*' + each for each in _SUFFIXES)}")
    return files


def day_in_name(path: Path) -> date | None:
    for text in _DATE_IN_NAME.findall(path.name.replace("-", "")):
        for form in _DATE_FORMS:
            with suppress(ValueError):
                day = datetime.strptime(text, form).date()  # noqa: DTZ007
                if 1990 <= day.year < 2100 and day.strftime(form).lower() == text.lower():
                    return day
    return None
