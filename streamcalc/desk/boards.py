"""The board as each viewer has it. A client's holds its own rows, and nothing of the desk's work."""

import secrets
from typing import Any

import msgspec

from streamcalc.desk.overview import Desk
from streamcalc.history.api.clients import Clients
from streamcalc.history.api.viewers import Viewer

_MOST_TICKETS = 4096  # a page whose ticket is forgotten gets its whole board again
_NO_ATTENTION = {"concerns": [], "count": 0, "urgent": 0, "due": [], "due_count": 0}


class _Row(msgspec.Struct, gc=False):
    id: str


_decode_row = msgspec.json.Decoder(_Row).decode


class Boards:
    def __init__(self, desk: Desk, clients: Clients | None) -> None:
        self._desk, self._clients = desk, clients
        self._versions: dict[int, int] = {}  # by ticket, since a version counts the records of all indices

    def changes(self, viewer: Viewer, run: str, since: int) -> dict[str, Any]:
        if (indices := viewer.indices) is None:
            board = self._desk.changes(run, since)
            if self._clients and self._clients.problem:
                board["note"] = f"{self._clients.problem} {board['note']}".strip()
            return board
        grant = f"-{hash(indices):x}"  # in the run's name, so a page starts again when its indices change
        since = self._versions.pop(since, 0) if run.endswith(grant) else 0
        board = self._desk.changes(run.removesuffix(grant), since)
        rows = [bytes(row) for row in board["rows"] if _decode_row(row).id in indices]
        return {name: board[name] for name in ("link", "note", "now")} | {
            "run": board["run"] + grant,
            "version": self._ticket(board["version"]),
            "source": "The calculator",
            "is_client": True,
            "rows": [msgspec.Raw(viewer.json(row)) for row in rows],
            "attention": _NO_ATTENTION,
            "holdings": int(board["now"] // 60),  # a search for a symbol is made again when this changes
        }

    def _ticket(self, version: int) -> int:
        if len(self._versions) >= _MOST_TICKETS:
            del self._versions[next(iter(self._versions))]
        self._versions[ticket := secrets.randbits(48)] = version
        return ticket
