"""Writes the synthetic universes and prices beside this file. No company or figure in them is real.

For larger ones: python replay_data/reviews/generate.py --rows 10000 --out out/universes
"""

import argparse
import csv
from pathlib import Path
from random import Random

SEED = 5
ROWS = 160
RUPEES_PER_USD = {"selection": 83.25, "weighting": 82.9}


def common_columns(rng, rank):
    """Size falls steeply with rank, so that the caps bind. Most of the largest companies are members."""
    market_cap = 2e11 / rank**1.45 * rng.uniform(0.85, 1.15)
    price = rng.uniform(80, 4000)
    return {
        "symbol": f"SYN{rank:03}",
        "company": f"Synthetic {rank}",
        "exchange": "XNSE",
        "currency": "INR",
        "country": "IN",
        "price": round(price, 2),
        "usd_rate": RUPEES_PER_USD["selection"],
        "shares": round(max(market_cap, 5e7 * rng.uniform(1, 8)) * RUPEES_PER_USD["selection"] / price),
        "free_float": round(rng.uniform(0.08, 0.9), 3),
        "member": rank <= 42 and rng.random() < 0.72,
    }


def traded(rng, rank):
    return round(max(4e8 / rank, 1e6) * rng.uniform(0.3, 2))


def shariah(rng, rank, row):
    return {
        "exchange": "XBOM",
        "in_parent": rng.random() < 0.92,
        "bse_listed": rng.random() < 0.97,
        "non_trading_days": rng.choice([0, 0, 0, 0, 0, 0, 1, 2, 10, 14]),
        "advt_6m": traded(rng, rank),
    }


def infrastructure(rng, rank, row):
    return {
        "infrastructure": rng.random() < 0.9,
        "industry": f"Industry {rng.randint(1, 14)}",
        "security_type": "common" if rng.random() < 0.97 else "lp",
        "advt_6m": traded(rng, rank),
        "traded_share": round(rng.uniform(0.89, 1), 3),
        "months_listed": rng.randint(1, 120),
        "fii_room": round(rng.uniform(0.02, 0.7), 3),
        "restricted": rng.random() < 0.03,
    }


def digital(rng, rank, row):
    telecom = rank % 13 == 0
    new = not row["member"] and rng.random() < 0.05
    columns = {
        "security_type": "common",
        "theme_revenue": 0 if telecom else round(rng.uniform(0.35, 1), 2),
        "telecom_revenue": round(rng.uniform(0.2, 1), 2) if telecom else 0,
        "telecom_rank": rank // 13 if telecom else "",
        "new_listing": new,
    }
    for quarter in ("", "_q1", "_q2"):
        unknown = new and quarter
        columns[f"advt_3m{quarter}"] = "" if unknown else traded(rng, rank)
        columns[f"monthly_shares{quarter}"] = "" if unknown else round(rng.uniform(2e5, 5e6))
    if rank % 9 == 2:
        price = round(row["price"] / row["usd_rate"], 2)
        columns |= {
            "exchange": "XNYS",
            "currency": "USD",
            "price": price,
            "usd_rate": 1,
            "security_type": "adr",
        }
    return columns


def quality(rng, rank, row):
    equity = round(row["shares"] * row["price"] / row["usd_rate"] * rng.uniform(-0.02, 0.6))
    roe, eps = rng.uniform(-0.05, 0.35), rng.uniform(-5, 90)
    years = rng.choice([2, 3, 5, 5, 5, 5])
    return {
        "in_parent": rng.random() < 0.96,
        **{column: traded(rng, rank) for column in ("advt_1m", "advt_6m", "mdvt_1m", "mdvt_6m")},
        "net_income": round(abs(equity) * roe),
        "equity": equity,
        "debt": round(abs(equity) * rng.uniform(0, 2)),
        "eps": round(eps, 2),
        "eps_prev": round(eps * rng.uniform(0.6, 1.3), 2),
        **{f"roe_{n}": round(roe + rng.uniform(-0.06, 0.06), 4) if n <= years else "" for n in range(1, 6)},
        "group": (1 if rank <= 2 else 2) if row["member"] else "",
    }


RULEBOOKS = {
    "digital-india": digital,
    "india-infrastructure": infrastructure,
    "india-quality": quality,
    "india-shariah": shariah,
}


def later_price(rng, row):
    usd_rate = 1 if row["currency"] == "USD" else RUPEES_PER_USD["weighting"]
    price = round(row["price"] * rng.uniform(0.94, 1.06), 2)
    return {"symbol": row["symbol"], "price": price, "usd_rate": usd_rate}


def write(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(rows[0])
        for row in rows:
            writer.writerow(str(cell).lower() if isinstance(cell, bool) else cell for cell in row.values())


def generate(folder, rows=ROWS, seed=SEED):
    for name, own_columns in RULEBOOKS.items():
        rng = Random(f"{name} {seed}")
        universe = [common_columns(rng, rank) for rank in range(1, rows + 1)]
        universe = [row | own_columns(rng, rank, row) for rank, row in enumerate(universe, 1)]
        write(folder / name / "universe.csv", universe)
        if name != "india-quality":  # which is weighted on its selection day
            write(folder / name / "prices.csv", [later_price(rng, row) for row in universe])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=ROWS)
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--out", type=Path, default=Path(__file__).parent)
    given = parser.parse_args()
    generate(given.out, given.rows, given.seed)
