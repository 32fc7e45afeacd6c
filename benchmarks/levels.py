"""The check that a contender did the same work as ours."""

import orjson

_MOST_NEAR = 1 / 10_000


class BenchmarkError(Exception):
    """The run is worth no figure."""


def intraday(records):
    """Levels in hundredths, by index and time."""
    rows = [row for row in map(orjson.loads, records) if row["type"] == "intraday"]
    levels = {(row["index"], row["ts"]): round(row["level"] * 100) for row in rows}
    if len(levels) != len(rows):
        raise BenchmarkError(f"{len(rows) - len(levels)} levels were published twice")
    return levels


def check(name, levels, ours):
    """Peers round floats where we are exact, so a level on a rounding boundary may fall the other way.

    That is rare and never more than the last digit. A lost tick or a wrong rate shows in many levels.
    """
    if levels.keys() != ours.keys():
        missing, extra = len(ours.keys() - levels.keys()), len(levels.keys() - ours.keys())
        raise BenchmarkError(f"{name}: {missing} levels are missing, and {extra} are extra")
    gaps = {key: abs(levels[key] - ours[key]) for key in ours if levels[key] != ours[key]}
    if gaps and (max(gaps.values()) > 1 or len(gaps) > max(1, len(ours) * _MOST_NEAR)):
        worst = max(gaps, key=gaps.get)
        raise BenchmarkError(
            f"{name}: {len(gaps)} of {len(ours)} levels differ, such as {' at '.join(worst)}: "
            f"{levels[worst] / 100:.2f} for our {ours[worst] / 100:.2f}"
        )
    return len(gaps)
