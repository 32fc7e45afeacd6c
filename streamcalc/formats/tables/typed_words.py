"""Column names, keywords and booleans as people write them."""

import re
from collections.abc import Iterable

from streamcalc.formats.files.validation import shown

_BOOLEANS = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0"), True) | dict.fromkeys(
    ("false", "f", "no", "n", "0", "0.0"), False
)
# What tables have where there is no number.
NOTHING = ("-", "--", ".", "NA", "N/A", "n/a", "#N/A", "#N/A N/A", "null", "NULL", "NaN", "nan", "None")
_DECORATION = re.compile(r"\([^()]*\)|\[[^][]*]|_(factor|pct|percent)$|[\W_]")


def keyword(text: str) -> str:
    """`Ex-Date` and `ex date` are `ex_date`."""
    return text.lower() if text.isalnum() else re.sub(r"[\s_-]+", "_", text.strip().lower())


def boolean(cell: str) -> bool:
    if (value := _BOOLEANS.get(cell.lower())) is None:
        raise ValueError(f"must be true or false (or yes, no, 1, 0), got {shown(cell)}")
    return value


def misnamed(column: str, names: Iterable[str]) -> str | None:
    """A complaint, if the absent `column` is there as `FreeFloat` or `Free float (%)`.

    Passed over as unknown, such a column would leave a default in force; read, it may be in another unit.
    """
    for name in names:
        if _DECORATION.sub("", name) == column.replace("_", ""):
            return f"column {shown(name)} looks like {column}; name it so, with any % sign in its cells"
    return None
