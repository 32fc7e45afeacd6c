"""All that it takes to open, and to audit, what release 0.1 stored at format version 1.

That release had fewer checks. Its journals must give the same records again, so their checkpoints open with
the later checks off, and `edition = 1` for those that have no threshold. See `core.model.editions`.

Corrections of arithmetic and timing apply under every edition, so an audit shows where one changes a level.
A worker that goes on from such a checkpoint takes today's definitions, and checks, from its first new cut.
"""

import re
from typing import Any

from streamcalc.core.model.ticks import FX

RELEASE = "0.1.0"

_CHECKS_OFF = {"silence_seconds": 0, "material": "0", "unpriced_weight": "0", "edition": 1}
_CAUSE = re.compile(rb',"cause":"[a-z_]+"')


def as_published(record: bytes) -> bytes:
    """A record with only the fields that release 0.1 wrote."""
    return _CAUSE.sub(b"", record, count=1) if record.startswith(b'{"type":"notice"') else record


def migrate_checkpoint(checkpoint: Any) -> None:
    migrate_state(checkpoint["snapshot"])


def migrate_state(state: Any) -> None:
    for family in state["families"].values():
        family["checks"] |= _CHECKS_OFF
    for entry in state["ledger"].values():
        entry["first"] = entry["ts"]
    last = state["prices"]["last"]
    rows = zip(last["kind"], last["symbol"], last["low"], last["ts"], strict=True)
    rates = {pair: [repr(rate), ts] for kind, pair, rate, ts in rows if kind == FX}
    for group in state["sessions"]:
        if group["type"] == "futures":
            for family in group["families"].values():
                _migrate_contracts(family["prices"])
        else:
            group["currencies"]["used"] = rates
            _migrate_equities(group)


def _migrate_contracts(prices: Any) -> None:
    for table in (prices["used"], prices["earlier"], *prices["settlements"].values()):
        for last in table.values():
            last["watch"] = [last.pop("suspect"), last.pop("strikes")]


def _migrate_equities(group: Any) -> None:
    for carried in group["marks"]:
        carried[7:] = [carried[7:]]  # the price that is kept out and its count of cuts, as a JumpWatch
    for family in group["families"].values():
        state, closed = family["standing"], family["closed"]
        never_priced = (group["marks"][n] for n in family["baskets"][0]["marks"] if not group["marks"][n][2])
        children = {carried[0][0]: None for carried in never_priced}
        children |= {symbol: child["last_traded"] for symbol, child in state.get("leaving", {}).items()}
        for symbol, traded in children.items():
            state.setdefault("spun_off", {})[symbol] = {
                "action": "",
                "ex_date": traded or closed,
                "first_traded": traded,
            }
        for waiting in state.get("later_shares", {}).values():
            waiting["is_total"] = float(waiting["ratio"]) != 1
