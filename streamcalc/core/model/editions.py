"""Which checks each edition has. This is the only place that knows what an edition's number means.

A journal must give the same records when a later release audits it. So a check that would change what an
earlier release published gets a switch here, which is off in the editions of those releases. Code asks a
family for `checks.switches`. To add an edition, add its switches, its row in `EDITIONS`, and its number to
`Edition`.
"""

from typing import Literal

from msgspec import Struct
from msgspec.structs import replace


class MarketSwitches(Struct, frozen=True):
    """Switches that decide which input is kept. Families that differ in them read separate markets."""

    refuses_duplicates: bool = False  # of an action, under another id
    refuses_idle_orders: bool = False  # an override or a confirm that can bear on no index
    forgets_old_prices: bool = False


class Switches(Struct, frozen=True):
    market: MarketSwitches = MarketSwitches()
    waits_for_second_price: bool = False  # before it uses a tick that jumped
    remembers_jumps: bool = False  # after it has used them
    filters_rates: bool = False  # as it does prices; otherwise a rate that jumps is used, and doubted
    stale_rate_can_be_off: bool = False  # by `fx_stale_seconds = 0`
    rates_never_split: bool = False  # so one that halves is in doubt for a day, like any other jump
    knows_auctions: bool = False  # a closing auction is no silence, and input can be lost in it
    confirms_halts: bool = False  # a confirm may name an exchange, and covers a silence
    sees_frozen_feeds: bool = False
    sees_silent_rates: bool = False
    bars_shut_days: bool = False  # their ticks set no price
    counts_holidays: bool = False  # a member whose exchange is on holiday counts towards coverage
    explains_low_coverage: bool = False
    keeps_rejected_trades: bool = False  # of a futures contract, and doubts the TWAP that lacks them
    checks_reference_prices: bool = False  # the next contract's too, for pauses, and for what a roll keeps
    rolls_across_months: bool = False  # a roll begins on its day, even before its contract's month does
    sends_check_notices: bool = False  # those of causes other than `BasicCause`
    records_built_in_errors: bool = False  # otherwise it marks only a member's own jump, on its `Jump`
    refuses_repeats_of_any_kind: bool = False  # otherwise, under other families, only those that move a price
    holds_for_entrants_terms: bool = False  # an unusable action on a company that is to enter
    tells_whose_departure: bool = False  # where it names the symbol that a member takes that day
    keeps_applied_terms: bool = False  # for lists too, once an amendment has come too late
    rejects_once: bool = False  # an event that holds a family, even if the reason's figures change
    bounds_corrections: bool = False  # a corrected dividend must be from 0 to below the price
    doubts_unlikely_terms: bool = False
    checks_entrants: bool = False  # for a jump from the listed price, and for a lack of prices
    checks_children: bool = False  # together with their parents
    sees_missed_reviews: bool = False
    keeps_unfinished_closes: bool = False  # until a restatement, or a confirm of the family
    offers_import_of_holidays: bool = False  # in the notice that a calendar has ended
    screens_clock: bool = False  # read only for old checkpoints: see `Snapshot.screens_clock`


Edition = Literal[1, 2, 3]
LATEST: Edition = 3

_SECOND = Switches(
    MarketSwitches(refuses_duplicates=True, refuses_idle_orders=True, forgets_old_prices=True),
    waits_for_second_price=True,
    remembers_jumps=True,
    filters_rates=True,
    stale_rate_can_be_off=True,
    bars_shut_days=True,
    counts_holidays=True,
    explains_low_coverage=True,
    sends_check_notices=True,
    screens_clock=True,
)

EDITIONS: dict[Edition, Switches] = {
    1: Switches(),  # release 0.1: see formats.stored.migrate_v1
    2: _SECOND,  # release 0.2
    3: replace(
        _SECOND,
        refuses_repeats_of_any_kind=True,
        holds_for_entrants_terms=True,
        tells_whose_departure=True,
        keeps_applied_terms=True,
        rejects_once=True,
        bounds_corrections=True,
        rates_never_split=True,
        knows_auctions=True,
        confirms_halts=True,
        sees_frozen_feeds=True,
        sees_silent_rates=True,
        keeps_rejected_trades=True,
        checks_reference_prices=True,
        rolls_across_months=True,
        records_built_in_errors=True,
        doubts_unlikely_terms=True,
        checks_entrants=True,
        checks_children=True,
        sees_missed_reviews=True,
        keeps_unfinished_closes=True,
        offers_import_of_holidays=True,
    ),
}
