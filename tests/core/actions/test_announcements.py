"""Filing by date must give what one list of every announcement would, whatever came and went."""

import random
from datetime import date, timedelta
from decimal import Decimal

import pytest

from streamcalc.core.actions.announcements import Announcements
from streamcalc.core.actions.filing import file
from streamcalc.core.actions.order import departures_first, in_order, renamed
from streamcalc.core.instants import DAY, day_start, local_date
from streamcalc.core.limits import REMEMBER_DAYS
from streamcalc.core.model.action_terms import Dividend, Merger, Rename, ShareChange, Split
from streamcalc.core.model.events import Action, Rebalance, TimedEvent, Withdrawal

FIRST, SYMBOLS, STEP = date(2020, 1, 1), "ABCDE", timedelta(REMEMBER_DAYS // 10)


def an_event(draw, today):
    name, day = str(draw.randrange(40)), today + draw.randint(-2, 3) * STEP
    symbol, other = draw.sample(SYMBOLS, 2)
    if draw.random() < 0.15:
        return Withdrawal(draw.choice(["action", "rebalance"]), name)
    if draw.random() < 0.15:
        return Rebalance(name, draw.choice("fg"), day, ())
    one, two = Decimal(1), Decimal(2)
    terms = draw.choice([Dividend(one), Split(two, one), ShareChange(two), Rename(other), Merger(other)])
    if isinstance(terms, Rename) and "E" in (symbol, other):  # so that one is found by its own days alone
        terms = Dividend(two)
    return Action(
        name, symbol, day, terms, draw.choice([None, None, ("f",)]), order=draw.choice([None, 1, 2])
    )


def from_one_list(entries):
    actions = [entry for entry in entries.values() if isinstance(entry.event, Action)]
    renames = [
        (entry.event, max(entry.event.ex_date, local_date(entry.first, "UTC")))
        for entry in sorted(actions, key=lambda entry: entry.event.ex_date)
        if isinstance(entry.event.terms, Rename)
    ]
    first = {entry.event.id: local_date(entry.first, "UTC") for entry in actions}
    sent, found = [entry.event for entry in sorted(actions, key=lambda entry: entry.first)], []
    for day in sorted({action.ex_date for action in sent}):
        earlier, today = (
            [r for r in renames if r[0].ex_date < day],
            [r for r in renames if r[0].ex_date == day],
        )
        own = [version for a in sent if a.ex_date == day for version in renamed(a, first[a.id], earlier)]
        early = departures_first(own)
        rest = [a for a in own if all(a.id != other.id for other in early)]
        found += early + in_order(version for a in rest for version in renamed(a, first[a.id], today))
    return found


@pytest.mark.parametrize("seed", range(10))
def test_amendments_withdrawals_renames_and_forgetting(seed):
    draw, known, today, forgotten = random.Random(seed), Announcements({}), FIRST, 0
    for _ in range(250):
        today += STEP * (draw.random() < 0.2)
        now, event = day_start(today, "UTC"), an_event(draw, today)
        timed = TimedEvent(now - draw.choice([0, 0, 0, 90]) * DAY, now, event)
        if isinstance(event, Action) and draw.random() < 0.1:
            known.refuse(timed, event)
        else:
            file(known, timed, event, refuses_duplicates=False)

        oldest, before = today - timedelta(REMEMBER_DAYS), dict(known.entries)
        known.forget_old(today, now)
        forgotten += len(before) - len(known.entries)
        for key, entry in before.items():
            dated = getattr(entry.event, "ex_date", None) or getattr(entry.event, "date", None)
            assert (key in known.entries) == ((dated or local_date(entry.at, "UTC")) >= oldest)

        expected, symbol = from_one_list(known.entries), draw.choice(SYMBOLS)
        rebalances = [
            e for e in known.entries.values() if isinstance(e.event, Rebalance) and e.event.date < today
        ]
        rebalances = [e.event for e in sorted(rebalances, key=lambda e: (e.event.date, e.ts))]
        for each in (known, Announcements(known.entries)):
            assert each.actions(date.min, date.max) == expected
            assert each.actions_on(symbol, today - 2 * STEP, today) == [
                a for a in expected if a.symbol == symbol and today - 2 * STEP < a.ex_date <= today
            ]
            assert each.rebalances(today).get("f", []) == [r for r in rebalances if r.family == "f"]
    assert forgotten
