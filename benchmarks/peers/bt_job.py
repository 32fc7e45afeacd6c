"""bt at its quickest: pandas works out every review's weights first, and bt holds only those ever chosen.

Arguments: HISTORY MEMBERS CAP CLOSES [DIVIDENDS]. With dividends, it is given prices adjusted for them.
"""

import sys
from pathlib import Path

import bt
import pandas as pd
from ffn import limit_weights

from benchmarks.peers.ready import ready
from benchmarks.stopwatch import mark


def main(history, members, cap, out, dividends=None):
    ready()
    prices = pd.read_parquet(Path(history) / "wide.parquet").set_index("date")
    prices.index = pd.to_datetime(prices.index)
    if dividends:
        paid, before = pd.read_parquet(dividends).set_axis(prices.index)[prices.columns], prices.shift()
        prices *= (before / (before - paid)).fillna(1).cumprod()
    targets = {}
    for path in sorted(Path(history).glob("universes/*.csv")):
        universe = pd.read_csv(path, index_col="symbol").query("advt >= 1e6")
        sizes = (universe.price * universe.shares * universe.free_float).nlargest(int(members))
        targets[pd.Timestamp(path.stem)] = limit_weights(sizes / sizes.sum(), float(cap))
    weights = pd.DataFrame(targets).T
    strategy = bt.Strategy("largest", [bt.algos.WeighTarget(weights), bt.algos.Rebalance()])
    test = bt.Backtest(strategy, prices[weights.columns], integer_positions=False, progress_bar=False)
    test.run()
    levels = test.strategy.prices[prices.index[1] :] * 10  # it starts from 100
    levels.rename("level").to_csv(out, index_label="date")
    mark("done")


if __name__ == "__main__":
    main(*sys.argv[1:])
