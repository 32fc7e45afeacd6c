"""`streamcalc explain`."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamcalc.cli.common.options import with_optional_kafka, with_reading
from streamcalc.cli.common.printing import counted, plain, print_table
from streamcalc.core.errors import InputError
from streamcalc.core.instants import rfc3339

if TYPE_CHECKING:
    from streamcalc.core.cuts.compositions import Composition
    from streamcalc.core.engine import Engine
    from streamcalc.core.model.records import Output
    from streamcalc.formats.files.read_options import Reading
    from streamcalc.formats.stored.archive import Archive
    from streamcalc.formats.stored.journal import Entry
    from streamcalc.live.kafka.connection import Kafka
    from streamcalc.replay.explain import Contract

_Instants = Iterator[tuple["Engine", list["Output"]]]


@with_reading
@with_optional_kafka
def explain(
    index: Annotated[str, typer.Argument(metavar="INDEX", help="Its id.")],
    kafka: "Kafka | None",
    reading: "Reading",
    at: Annotated[str, typer.Option(metavar="TIME", help="Such as 2024-03-12T10:00:00+05:30.")],
    data: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[DATA]...", help="An archive, or event files. Or give --kafka."),
    ] = None,
    indices: Annotated[Path | None, typer.Option(metavar="DIR", help="As for replay.")] = None,
    state: Annotated[Path | None, typer.Option(metavar="FILE", help="As for replay.")] = None,
) -> None:
    """Show how the last level up to a time came about: its members and divisor, or the trades of its TWAP."""
    import tempfile

    from streamcalc.formats.event_files.data_folder import event_files
    from streamcalc.formats.events.timestamps import read_time
    from streamcalc.formats.stored.archive import find_archives
    from streamcalc.replay import driver
    from streamcalc.replay.explain import explain

    time = read_time(at, "--at")
    with tempfile.TemporaryDirectory() as scratch:
        journal = _record_around(kafka, time, Path(scratch)) if kafka and not data else []
        if not (kafka or data):
            raise InputError("name an archive or a DATA folder, or give --kafka HOST:PORT")
        if archives := find_archives(data[0] if data else Path(scratch)):
            journal = journal or [entry for archive in archives for entry in archive.entries()]
            found = next(filter(None, (explain(_followed(each), index, time) for each in archives)), None)
        else:
            engine = driver.start_engine(data or [], indices, state, reading)
            if all(series.id != index for group in engine.groups for series in group.series):
                raise InputError(f"{index}: no definition has an index of that id")
            cuts = driver.replay(engine, event_files(data or []), reading, lambda reject: None)
            found = explain(((engine, outputs) for outputs in cuts), index, time)
    if not found:
        raise InputError(
            f"{index} has no level at {rfc3339(time)}: check the id, the time, and whether it was held"
        )
    print(found.record.decode(), end="\n\n")
    if found.composition:
        _print_members(found.composition)
    for contract in found.contracts:
        _print_contract(contract)
    later = [e for e in journal if e.checkpoint and (e.checkpoint.restated_from or date.max) <= found.day]
    for note in dict.fromkeys(note for entry in later if entry.now >= found.ts for note in entry.notes):
        print(plain(f"This is as first published. It was then {note}"))


def _record_around(kafka: "Kafka", time: int, folder: Path) -> list["Entry"]:
    """Returns the whole journal."""
    import asyncio

    from streamcalc.formats.stored.archive import Archive
    from streamcalc.live.kafka.archiving import Stretch, recorders
    from streamcalc.live.kafka.connection import plainly

    async def copy() -> list["Entry"]:
        async with recorders(kafka) as shards:
            for shard in shards:
                before = [entry for entry in shard.entries if entry.now <= time] or shard.entries[:1]
                entries = await shard.select(Stretch(min(before[-1].opened, before[-1].finished)))
                end = next((n for n, entry in enumerate(entries) if entry.now > time), len(entries))
                await shard.record(Archive(folder / f"shard-{shard.shard}"), entries[: end + 1])
            return [entry for shard in shards for entry in shard.entries]

    with plainly(kafka):
        return asyncio.run(copy())


def _followed(archive: "Archive") -> _Instants:
    from streamcalc.replay.journal_follower import Taken, follow

    follower, steps = follow(archive)
    return ((follower.run.engine, each.outputs) for each in steps if isinstance(each, Taken))


def _short(number: Decimal | None, places: int = 10) -> Decimal | None:
    from streamcalc.core.exact import rounded, trusted

    return None if number is None else trusted(rounded(number, places))


def _print_members(composition: "Composition") -> None:
    from streamcalc.core.exact import rounded

    print_table(
        (
            "Symbol",
            ">Price",
            "",
            "Priced at",
            ">FX",
            ">Shares",
            ">Float",
            ">Cap factor",
            ">Weight",
            ">Points",
        ),
        (
            (
                c.security.symbol,
                _short(c.price),
                c.security.currency,
                rfc3339(c.asof) if c.asof else "never",
                _short(c.fx, 12),
                _short(c.shares),
                _short(c.free_float),
                _short(c.cap_factor, 16),
                f"{c.weight:.4%}",
                rounded(c.points, 6),
            )
            for c in sorted(composition.constituents, key=lambda c: -c.weight)
        ),
    )
    print(f"\nDivisor: {plain(_short(composition.divisor, 20))}")
    if composition.cash_points:
        print(f"Dividend points: {plain(_short(composition.cash_points))}")
    print(f"Level before rounding: {plain(_short(composition.level, 14))}")


def _print_contract(contract: "Contract") -> None:
    if contract.trades:
        print_table(
            ("Time", "Id", ">Price", "In the TWAP?"),
            ((rfc3339(t.ts), t.id, t.price, t.verdict) for t in contract.trades),
        )
    counted_in = sum(trade.verdict == "counted" for trade in contract.trades)
    figures = {
        "weight": contract.weight,
        "previous reference": contract.previous_reference,
        "price used": contract.price,
    }
    listed = ", ".join(f"{name} {plain(_short(value))}" for name, value in figures.items())
    twap = f"TWAP {plain(_short(contract.twap))}" if contract.twap else "no TWAP"
    trades = f"{counted(counted_in, 'trade')} of {len(contract.trades):,}"
    print(plain(f"{contract.symbol}: {listed}; {twap} from {trades}"), end="\n\n")
