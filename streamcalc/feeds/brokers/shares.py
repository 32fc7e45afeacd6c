"""Shares instruments out among connections, within a vendor's limits."""

from collections.abc import Sequence


class Shares:
    """An instrument stays on its connection, since that is the one whose loss puts its price in doubt."""

    def __init__(self) -> None:
        self._home: dict[str, int] = {}
        self._held: set[str] = set()

    def deal(self, tokens: Sequence[str], room: int | None, connections: int) -> list[list[str]]:
        """Each connection's tokens. Those that come last get none, if there is not `room` on each for all."""
        room = room or len(tokens)
        served = tokens[: room * connections]
        shares: list[list[str]] = [[] for _ in range(connections)]
        new: list[str] = []
        for token in sorted(served, key=lambda token: token not in self._held):
            home = self._home.get(token)
            (shares[home] if home is not None and len(shares[home]) < room else new).append(token)
        for token in new:
            self._home[token] = next(n for n, share in enumerate(shares) if len(share) < room)
            shares[self._home[token]].append(token)
        self._held = set(served)
        return shares
