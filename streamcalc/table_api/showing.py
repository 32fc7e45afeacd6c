"""How results show themselves, in a terminal and in a notebook."""

from dataclasses import fields
from html import escape
from typing import Any

import pyarrow as pa

from streamcalc.core.errors import InputError

_ROWS = 10


class Shown:
    """For a dataclass of tables. The first that has rows is the one that a notebook shows some of."""

    def to_pandas(self, table: str | None = None) -> Any:
        """One of the tables as a pandas frame, whose dates are datetime64. By default, the first."""
        tables = self._tables()
        if table is not None and not (isinstance(table, str) and table in tables):
            raise InputError(f"table: must be one of {', '.join(tables)}, got {table!r:.80}")
        found = tables[table or next(iter(tables))]
        frame = found.to_pandas(date_as_object=False)
        for name in {"date", "as_of"}.intersection(found.column_names):  # a rebalance has them as text
            frame[name] = frame[name].astype("datetime64[ns]")
        return frame

    def _values(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.repr}  # type: ignore[arg-type]

    def _tables(self) -> dict[str, Any]:
        return {name: value for name, value in self._values().items() if isinstance(value, pa.Table)}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {', '.join(f'{k}: {_size(v)}' for k, v in self._values().items())}>"

    def _repr_html_(self) -> str:
        parts = [f"<p><code>{escape(repr(self))}</code></p>"]
        name, table = next(iter(self._tables().items()))
        if rows := table.num_rows:
            is_by_date = "date" in table.column_names
            shown = table.slice(max(rows - _ROWS, 0) if is_by_date else 0, _ROWS)
            part = f": the {'last' if is_by_date else 'first'} {_ROWS} of {rows:,}" if rows > _ROWS else ""
            body = "".join(_row("td", each.values()) for each in shown.to_pylist())
            parts.append(
                f"<table><caption>{name}{part}</caption>{_row('th', shown.column_names)}{body}</table>"
            )
        parts += (f"<p>Warning: {escape(each)}</p>" for each in getattr(self, "warnings", [])[:_ROWS])
        return "".join(parts)


def _size(value: object) -> str:
    if isinstance(value, pa.Table):
        return f"{value.num_rows:,} row{'s' * (value.num_rows != 1)}"
    return f"{len(value):,}" if isinstance(value, list) else str(value)


def _row(tag: str, cells: Any) -> str:
    texts = (
        "" if cell is None else f"{cell:.12g}" if isinstance(cell, float) else str(cell) for cell in cells
    )
    return f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in texts)}</tr>"
