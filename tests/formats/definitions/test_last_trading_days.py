"""What `check` says of a list of last trading days. NSE was shut on 15 August 2024, a Thursday."""

from datetime import date, time

import pytest
from typer.testing import CliRunner

from streamcalc.cli.app import app
from tests.support.scenario import index

THURSDAYS = {"TN24": date(2024, 7, 25), "TQ24": date(2024, 8, 29), "TU24": date(2024, 9, 26)}
FRIDAYS = {"TN24": date(2024, 7, 19), "TQ24": date(2024, 8, 16), "TV24": date(2024, 10, 18)}
A_MONTH_EARLY = {"TN24": date(2024, 6, 20), "TQ24": date(2024, 7, 22), "TU24": date(2024, 8, 20)}
RUNS_OUT = "the list runs out before TV24, so that is taken to end on 2024-10-18"


@pytest.mark.parametrize(
    ("listed", "expected"),
    [
        ({}, []),
        ({"TQ24": date(2024, 8, 14), "TZ25": date(2025, 12, 18)}, []),  # exceptions to the third Friday
        (THURSDAYS, [RUNS_OUT]),
        (A_MONTH_EARLY, [RUNS_OUT]),
        (
            {"TQ24": date(2024, 8, 15)},
            ["TQ24 ends on 2024-08-15, which is no trading day; the one before is 2024-08-14"],
        ),
        (
            THURSDAYS | {"TQ24": date(2025, 8, 28)},
            ["TQ24 ends on 2025-08-28, which is far from its month, August 2024", RUNS_OUT],
        ),
        (
            THURSDAYS | {"TQ24": date(2024, 7, 29)},
            ["TQ24 ends on 2024-07-29, which is far from its month, August 2024", RUNS_OUT],
        ),
        (THURSDAYS | {"TQ24": None}, ["TQ24 is not listed, so it is taken to end on 2024-08-16", RUNS_OUT]),
        (FRIDAYS, ["TU24 is not listed, so it is taken to end on 2024-09-20"]),
    ],
)
def test_check_names_the_contract(scenario, listed, expected):
    futures = {"root": "T", "active": "F G H J K M N Q U V X Z", "next": "G H J K M N Q U V X Z F+"}
    futures |= {"roll_days": 1, "roll_start": 1, "twap": [time(10), time(10, 2)], "last_trading_days": listed}
    start = {"date": date(2024, 7, 1), "prices": {"TN24": 100, "TQ24": 100}}
    scenario.add(
        method="futures",
        futures=futures,
        start=start,
        schedule={"calendar": "XNSE"},
        index=[index("ER", "excess")],
    )
    result = CliRunner().invoke(app, ["check", str(scenario.indices)])
    told = [line.partition("last_trading_days: ")[2] for line in result.output.splitlines()]
    assert (list(filter(None, told)), result.exit_code) == (expected, 0)
