"""Small universes, and `streamcalc review` run on them in this process."""

import csv
import io
import json
import re
from contextlib import redirect_stderr, redirect_stdout
from decimal import Decimal
from fractions import Fraction
from functools import cache

import typer

from streamcalc.cli.app import app
from streamcalc.formats.definitions.catalog import find_definition
from tests.support.processes import ROOT

SYNTHETIC = ROOT / "replay_data" / "reviews"
SELECTION_DAYS = {
    "digital-india": "2024-02-29",
    "india-infrastructure": "2024-08-16",
    "india-quality": "2024-05-31",
    "india-shariah": "2024-02-29",
}
PLENTY = 50_000_000
ELIGIBLE = {
    "digital-india": {
        "security_type": "common",
        "theme_revenue": 1,
        "telecom_revenue": 0,
        "telecom_rank": "",
        "new_listing": False,
        **{f"{name}{q}": PLENTY for name in ("advt_3m", "monthly_shares") for q in ("", "_q1", "_q2")},
    },
    "india-infrastructure": {
        "infrastructure": True,
        "security_type": "common",
        "advt_6m": PLENTY,
        "traded_share": 1,
        "months_listed": 60,
        "fii_room": "0.5",
        "restricted": False,
    },
    "india-quality": {
        "in_parent": True,
        **dict.fromkeys(("advt_1m", "advt_6m", "mdvt_1m", "mdvt_6m"), PLENTY),
        **{"net_income": 10, "equity": 100, "debt": 50, "eps": 11, "eps_prev": 10, "group": ""},
        **{f"roe_{year}": "0.1" for year in range(1, 6)},
    },
    "india-shariah": {"in_parent": True, "bse_listed": True, "non_trading_days": 0, "advt_6m": PLENTY},
}


def stock(rulebook, symbol, millions=1000, **changes):
    """An eligible security at one dollar a share, worth so many million dollars."""
    row = {
        "symbol": symbol,
        "company": symbol,
        "exchange": "XNSE",
        "currency": "INR",
        "country": "IN",
        "price": 83,
        "usd_rate": 83,
        "shares": int(Decimal(millions) * 10**6),
        "free_float": 1,
        "member": False,
    }
    if rulebook == "india-infrastructure":
        row["industry"] = symbol
    return row | ELIGIBLE[rulebook] | changes


def ladder(rulebook, sizes, members=()):
    """S001, S002 and so on, of these sizes. `members` are positions, from 1."""
    return [stock(rulebook, name(n), size, member=n in members) for n, size in enumerate(sizes, 1)]


def name(position):
    return f"S{position:03}"


def names(*positions):
    return set(map(name, positions))


def write_rows(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, dict.fromkeys(key for row in rows for key in row))
        writer.writeheader()
        for row in rows:
            writer.writerow({k: str(v).lower() if isinstance(v, bool) else v for k, v in row.items()})
    return path


def read_rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def definition(rulebook, path, /, **settings):
    """A copy of a shipped definition, in which these keys have other values (as TOML text)."""
    text = find_definition(rulebook).read_text()
    for key, value in settings.items():
        text, found = re.subn(rf"(?ms)(.*^){key} = [^\n]*", rf"\g<1>{key} = {value}", text, count=1)
        if not found:
            text += f"{key} = {value}\n"
    path.write_text(text)
    return path


@cache
def _command():
    return typer.main.get_command(app)


def streamcalc(*args):
    """What it prints on stdout and on stderr. Its errors are raised."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        assert not _command().main(list(map(str, args)), standalone_mode=False)
    return out.getvalue(), err.getvalue()


class Review:
    def __init__(self, family, universe, day, out, *more):
        self.stdout, self.stderr = streamcalc(
            "review", family, "--universe", universe, "--date", day, "--out", out, *more
        )
        self.out = out
        self.proforma = {row["symbol"]: row for row in read_rows(out / "proforma.csv")}
        self.decisions = {row["symbol"]: row for row in read_rows(out / "decisions.csv")}
        self.event = json.loads((out / "rebalance.jsonl").read_text(), parse_float=Decimal)
        self.weights = {symbol: Fraction(row["weight"]) for symbol, row in self.proforma.items()}
        self.selected = set(self.proforma)
        self.reserves = [reserve["symbol"] for reserve in self.event["reserves"]]

    def reason(self, symbol):
        return self.decisions[symbol]["reason"]

    def assert_screened(self, symbol, failure):
        """`failure` is text that the reason must hold, or None if the security must be eligible."""
        if failure is None:
            assert "not eligible" not in self.reason(symbol)
            assert self.decisions[symbol]["rank"]
        else:
            assert self.reason(symbol).startswith("not eligible")
            assert failure in self.reason(symbol)
            assert symbol not in self.selected
            assert symbol not in self.reserves


def same(found, expected, within=Fraction(1, 10**18)):
    return found.keys() == expected.keys() and all(
        abs(found[key] - Fraction(expected[key])) <= within for key in found
    )
