"""polars on every core, as a lazy query for each interval's last prices: DEFINITIONS TICKS LEVELS."""

import sys

import polars as pl

from benchmarks.peers.baskets import Baskets
from benchmarks.peers.ready import ready
from benchmarks.stopwatch import mark


def main(definitions, ticks, levels):
    baskets = Baskets(definitions)
    cuts, table, slots = baskets.cuts, baskets.table(), {name: n for n, name in enumerate(baskets.prices)}
    indices = pl.DataFrame(baskets.indices).select(pl.col("id").alias("index"), "currency")
    ready()
    moves = (
        pl.scan_parquet(ticks)
        .group_by(
            cut=(pl.col("ts") - cuts.start + cuts.step - 1) // cuts.step, name=pl.coalesce("symbol", "pair")
        )
        .agg(price=pl.coalesce("price", "rate").last())  # the file is in time order
        .select("cut", "price", slot=pl.col("name").replace_strict(slots, default=None))
        .drop_nulls()
        .collect()
        .partition_by("cut", as_dict=True)
    )
    records = []
    for number, ts in enumerate(cuts):
        if (moved := moves.get((number,))) is not None:
            table[moved["slot"].to_numpy()] = moved["price"].to_numpy()
        heading = {name: pl.lit(value) for name, value in baskets.heading(ts).items()}
        records.append(indices.with_columns(level=pl.Series(baskets.levels(table)), **heading))
    pl.concat(records).write_ndjson(levels)
    mark("done")


if __name__ == "__main__":
    main(*sys.argv[1:])
