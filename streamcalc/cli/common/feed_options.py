"""The options that name a vendor's feed, and the summary of what it gave."""

import os
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from streamcalc.cli.common.options import date_option, live_option, option_group
from streamcalc.cli.common.printing import counted
from streamcalc.core.errors import InputError

if TYPE_CHECKING:
    from streamcalc.feeds.converter import Counts
    from streamcalc.feeds.ingest.pump import Intake
    from streamcalc.feeds.needs.following import Indices
    from streamcalc.formats.files.read_options import Reading
    from streamcalc.logs.log import Log

_option = partial(live_option, rich_help_panel="The feed")


@dataclass(frozen=True)
class FeedOptions:
    source: Annotated[
        str | None, _option("from", "A file, -, or a kafka, mqtt(s) or ws(s) URL.", metavar="SOURCE")
    ] = None
    login: Annotated[
        Path | None,
        _option("login", "Log in to the vendor, with the keys in this TOML file.", metavar="FILE"),
    ] = None
    symbols: Annotated[
        Path | None, _option("symbols", "The vendor's list, or a table of token,symbol.", metavar="FILE")
    ] = None
    day: Annotated[date | None, date_option("date", "For messages that have only a time of day.")] = None
    header: Annotated[
        list[str] | None,
        _option("header", "For a websocket. ${NAME} is taken from the environment.", metavar="'NAME: VALUE'"),
    ] = None
    subscribe: Annotated[
        list[str] | None, _option("subscribe", "Sent each time a websocket opens.", metavar="TEXT|@FILE")
    ] = None
    source_ca: Annotated[Path | None, _option("source-ca", "Trust this CA file.", metavar="FILE")] = None

    def intake(
        self,
        feed: str,
        reading: "Reading",
        log: "Log | None" = None,
        indices: "Indices | None" = None,
    ) -> "Intake":
        """A login subscribes to what `indices` need, or else to all of a plain table of --symbols."""
        from streamcalc.feeds.brokers.shipped import broker_of
        from streamcalc.feeds.converter import Converter
        from streamcalc.feeds.ingest.pump import Intake
        from streamcalc.feeds.needs.wanted import Wanted
        from streamcalc.feeds.sources.address import SourceOptions, open_source
        from streamcalc.logs.kafka.kafka_log import KafkaLog

        broker = broker_of(feed) if self.login else None
        if not (address := self.source or (broker and broker.address)):
            raise InputError("--from SOURCE is needed (or STREAMCALC_FROM), or else --login FILE")
        converter = Converter(feed, self.symbols, reading, self.day)
        headers, subscriptions = _lines(self.header, "HEADER"), _lines(self.subscribe, "SUBSCRIBE")
        options = SourceOptions(address, headers, subscriptions, self.source_ca)
        if broker and self.login:
            from streamcalc.feeds.brokers.source import BrokerSource

            wanted = Wanted(() if indices else converter.instruments.own_tokens)
            if not (indices or wanted.tokens or subscriptions):
                raise InputError(
                    "--login needs --indices DIR or --symbols FILE, to know what to subscribe to"
                    + ("; a vendor's whole list does not say" if self.symbols else "")
                )
            quotes = bool(indices and indices.use_quotes)
            source = BrokerSource(broker, self.login, options, converter.secrets, wanted, quotes=quotes)
            return Intake(source, converter, wanted)
        kafka = log.kafka if isinstance(log, KafkaLog) else None
        return Intake(open_source(options, converter.secrets, reading, kafka), converter)


def _lines(given: list[str] | None, option: str) -> list[str]:
    """The variable has one value a line, but typer splits it at every space."""
    variable = os.environ.get(f"STREAMCALC_{option}", "")
    return list(filter(None, variable.splitlines())) if given == variable.split() else given or []


with_feed = option_group("feed_options", FeedOptions)


def summary(counts: "Counts") -> str:
    parts = [f"{counted(counts.messages, 'message')} gave {counted(counts.events.total(), 'event')}"]
    for heading, causes in (("left out", counts.left_out), ("rejects", counts.rejects)):
        if listed := [f"{count:,} {cause}" for cause, count in causes.most_common() if count]:
            parts.append(f"{heading}: {', '.join(listed)}")
    return "; ".join(parts)
