"""Every kind of corporate action, with the function that applies it to a family."""

from collections.abc import Callable
from typing import Any

from msgspec import Struct

from streamcalc.core.equity.baskets.family_state import Done
from streamcalc.core.equity.maintenance.actions import (
    additions,
    departures,
    dividends,
    renames,
    share_changes,
    share_issues,
    spin_offs,
)
from streamcalc.core.equity.maintenance.opened.adjusted_family import AdjustedFamily
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.model.action_terms import (
    Add,
    Bonus,
    Delete,
    Dividend,
    DividendCorrection,
    Merger,
    Rename,
    Rights,
    ShareChange,
    SpecialDividend,
    SpinOff,
    Split,
    TreasuryDividend,
    Unusable,
)
from streamcalc.core.model.events import Action


class Kind(Struct, frozen=True):
    """`adjust` may return what must be remembered. With `of_one_member`, it touches no other holding."""

    adjust: Callable[[AdjustedFamily, Action, Any], Done | None]
    of_one_member: bool = False


def _unusable(family: AdjustedFamily, action: Action, terms: Unusable) -> None:
    raise CannotCalculate(terms.problem)


ACTIONS: dict[type, Kind] = {
    Dividend: Kind(dividends.dividend, of_one_member=True),
    SpecialDividend: Kind(dividends.dividend, of_one_member=True),
    TreasuryDividend: Kind(dividends.dividend, of_one_member=True),
    DividendCorrection: Kind(dividends.correction),
    Split: Kind(share_issues.share_issue, of_one_member=True),
    Bonus: Kind(share_issues.share_issue, of_one_member=True),
    Rights: Kind(share_issues.share_issue, of_one_member=True),
    ShareChange: Kind(share_changes.share_change, of_one_member=True),
    SpinOff: Kind(spin_offs.spin_off),
    Merger: Kind(departures.merger),
    Delete: Kind(departures.delete),
    Rename: Kind(renames.rename),
    Add: Kind(additions.add),
    Unusable: Kind(_unusable),
}
