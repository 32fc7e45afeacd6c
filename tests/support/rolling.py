"""A synthetic futures market around the roll of March 2024, which begins on Tuesday the 12th."""

from datetime import date, time

from tests.support.scenario import at, index, trade

H, M = "FH24", "FM24"
DAYS = [date(2024, 3, day) for day in (7, 8, 11, 12, 13, 14, 15, 18)]
THU, FRI, EVE, ROLL, AFTER, *_ = DAYS


def define(scenario, roll_days=1, checks=None, **schedule):
    """The index ER, from 1000 on 6 March with H at 100. Its window is from 10:00 to 10:20."""
    futures = {"root": "F", "active": "H H H M M M U U U Z Z Z", "next": "H H M M M U U U Z Z Z H+"}
    return scenario.add(
        method="futures",
        decimals=3,
        index=[index("ER", "excess")],
        futures=futures | {"roll_days": roll_days, "roll_start": 3, "twap": [time(10), time(10, 20)]},
        start={"date": date(2024, 3, 6), "prices": {H: 100}},
        schedule={"until": time(10, 20), "every": 1200} | schedule,
        checks=checks or {},
    )


def window(day, contract, prices):
    """A trade every two minutes from 10:00, for as long as there are prices."""
    return [trade(at(day, f"10:{2 * n:02}"), contract, price) for n, price in enumerate(prices)]


def market(instead=None, days=DAYS[:6]):
    """Ten trades a day, H at 100 and M at 102, but for the prices given by day and contract."""
    usual = {(day, c): [price] * 10 for day in days for c, price in ((H, 100), (M, 102))}
    return [each for key, prices in (usual | (instead or {})).items() for each in window(*key, prices)]


def closing_verdicts(run):
    return "".join("F" if record["status"] == "firm" else "i" for record in run.of("ER", "close"))
