"""Keeps a price that has jumped out of the level for a few cuts, and lets it in if it persists."""

import numpy as np

from streamcalc.core.exact import Floats, Ints, Mask
from streamcalc.core.model.definitions import Checks

_SLACK = 1e-12  # so that a move of exactly the limit is within it


class JumpFilter:
    def __init__(self, checks: Checks, suspect: Floats, strikes: Ints) -> None:
        self.suspect, self.strikes = suspect, strikes
        self.watching = bool(strikes.any())
        self._up = 1 + float(checks.price_jump) + _SLACK
        self._down = 1 - float(checks.price_jump) - _SLACK
        self._cuts = checks.jump_cuts
        self._limit = f"{(checks.price_jump * 100).normalize():f}%"

    def admits(self, offered: Floats, checked: Mask, lowest: Floats, highest: Floats) -> Mask | None:
        """Called once a cut. None admits all."""
        wild = checked & ((offered < lowest * self._down) | (offered > highest * self._up))
        if not (self.watching or wild.any()):
            return None
        persists = (offered >= self.suspect * self._down) & (offered <= self.suspect * self._up)
        strikes = np.where(persists, self.strikes, 0) + 1
        kept_out = wild & (strikes <= self._cuts)
        self.strikes, self.suspect = np.where(kept_out, strikes, 0), np.where(kept_out, offered, 0)
        self.watching = bool(kept_out.any())
        return ~kept_out

    def reason(self, symbol: str) -> str:
        return f"a price of {symbol} is kept out: it moved more than {self._limit}"
