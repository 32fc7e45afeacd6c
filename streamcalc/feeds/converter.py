"""Messages to events. Whatever gives no event is counted by its cause, and what does not fit is a reject.

A reader, of JSON or of a broker's binary frames, fills a batch with snapshots. The rules then judge them.
"""

import logging
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from pathlib import Path

import numpy as np

from streamcalc.core.errors import InputError
from streamcalc.core.instants import MILLISECOND
from streamcalc.core.model.events import Reject
from streamcalc.feeds.batch import MOST_REJECTS, Batch, Snapshots
from streamcalc.feeds.batch import Counts as Counts
from streamcalc.feeds.binary.decoder import decoder_of
from streamcalc.feeds.envelopes import MAX_MESSAGE_BYTES, too_large
from streamcalc.feeds.events import Message, Misfit, Tick
from streamcalc.feeds.instruments import Instruments, read_instruments
from streamcalc.feeds.json_reader import JsonReader
from streamcalc.feeds.mapping import SHIPPED, find_mapping, read_mapping
from streamcalc.feeds.rules.dating import FirstTimes
from streamcalc.feeds.rules.to_events import Rules
from streamcalc.feeds.secrets import Secrets, without_credentials
from streamcalc.formats.events.single_event import excerpt
from streamcalc.formats.files.read_options import AS_WRITTEN, Reading
from streamcalc.host_clock import CLOCK

log = logging.getLogger(__name__)

_MOST_WARNINGS = 20


class Converter:
    """`feed` is a mapping's path or name. `day` dates the times of day. Raises InputError."""

    def __init__(
        self,
        feed: str | Path,
        symbols: Path | None = None,
        reading: Reading = AS_WRITTEN,
        day: date | None = None,
        secrets: Secrets | None = None,
    ) -> None:
        path = find_mapping(feed)
        self.mapping = read_mapping(path, reading.encoding)
        self.decoder = decoder_of(path.stem) if path.parent == SHIPPED else None
        try:
            self._json = JsonReader(self.mapping, reading, day, self.decoder, self._warn)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        self.rules = Rules(
            read_instruments(symbols, reading, path.stem) if symbols else Instruments(), self._warn
        )
        self.name, self.table_name = path.stem, symbols.name if symbols else ""
        self.repeated: set[str] = set()  # symbols whose newest trade came again, in the last conversion
        self.secrets = secrets or Secrets()
        self.counts = Counts()
        self._first_times: FirstTimes | None = None
        self._warned: set[str] = set()
        self._errors: set[str] = set()  # apart, so that other warnings cannot crowd them out

    @property
    def is_recording(self) -> bool:
        return self.rules.is_recording

    @property
    def instruments(self) -> Instruments:
        return self.rules.symbols.instruments

    def replace_instruments(self, instruments: Instruments) -> None:
        """From the next conversion on. What is known of each symbol's trades is kept."""
        self.rules.symbols.instruments = instruments
        self.rules.symbols.clear()

    def subscribed(self, tokens: Iterable[str] | None = None) -> None:
        """The next snapshot of these, or of all after a new connection, is the broker's cached one.

        It matters only with `rules.is_logged_in`.
        """
        numbers = None if tokens is None else self.rules.symbols.of(np.fromiter(tokens, object))
        self.rules.firsts.forget(None if numbers is None else numbers[numbers >= 0])

    def convert(
        self, messages: Iterable[Message], *, more_follow: bool = False
    ) -> tuple[list[Tick], list[Reject]]:
        """In the order of the messages. If `more_follow`, some ticks may wait for the next call."""
        messages, batch = list(messages), Batch(self.counts)
        ticks: list[Tick] = []
        self.repeated = set()
        if rows := self._read(messages, batch):
            arrivals = np.array([message[3] for message in messages], float)
            ticks, self.repeated = self.rules.events(rows, arrivals, batch)
        if batch.is_dated_by_hand and not self._first_times:
            self._first_times = FirstTimes()
        if self._first_times:
            ticks = self._first_times.dated(ticks, more_follow=more_follow)
        self.counts.messages += len(messages)
        if ticks:
            CLOCK.witness(ticks[-1].ts * MILLISECOND)
        for place, meaning in batch.errors:
            payload, source, number, arrived = messages[place]
            said = excerpt(self._hidden(meaning.encode()) if meaning else self.legible(payload))
            self._say_error(said, f" ({source} {number})" if arrived is None else "")
        by_message = sorted(batch.rejects.items())
        return ticks, [reject for n, own in by_message for reject in self._rejects(messages[n], own)]

    def recall(self, messages: Iterable[Message]) -> None:
        """Messages that an earlier run converted, so that their repeats are known."""
        counts, self.counts = self.counts, Counts()
        self.convert(messages)
        self.counts = counts

    def _read(self, messages: Sequence[Message], batch: Batch) -> Snapshots | None:
        decoder = self.decoder
        self._json.names.use(self.instruments.table)
        for batch.message, (payload, _, _, batch.arrived) in enumerate(messages):
            try:
                if len(payload) > MAX_MESSAGE_BYTES:
                    raise too_large()
                if decoder and decoder.claims(payload):
                    decoder.read(payload, batch)
                else:
                    self._json.read(payload, batch)
            except Misfit as misfit:
                batch.reject(misfit)
        added, gathered = batch.snapshots(), decoder.gathered() if decoder else None
        return added.merged(gathered) if added and gathered else added or gathered

    def _warn(self, text: str) -> None:
        if len(self._warned) < _MOST_WARNINGS and text not in self._warned:
            self._warned.add(text)
            more = "; further warnings are only counted" if len(self._warned) == _MOST_WARNINGS else ""
            log.warning("%s%s", self.secrets.hidden_text(text), more)

    def _say_error(self, words: str, place: str) -> None:
        if len(self._errors) < _MOST_WARNINGS and words not in self._errors:
            self._errors.add(words)
            more = "; further errors are only counted" if len(self._errors) == _MOST_WARNINGS else ""
            text = "".join(each if each.isprintable() else " " for each in words + place)
            log.warning("the vendor reports an error: %s%s", text, more)

    def _hidden(self, text: bytes) -> bytes:
        return without_credentials(self.secrets.hidden(text))

    def legible(self, payload: bytes) -> bytes:
        """With no secret, and in hex if it is a binary frame."""
        hidden = self._hidden(payload)
        is_frame = self.decoder and self.decoder.claims(payload) and len(payload) <= MAX_MESSAGE_BYTES
        return hidden.hex().encode() if is_frame else hidden

    def _rejects(self, message: Message, reasons: list[tuple[int, str]]) -> Iterator[Reject]:
        payload, source, number, _ = message
        text, has_secret = excerpt(self.legible(payload)), self._hidden(payload) != payload
        for given, (item, reason) in enumerate(sorted(reasons, key=lambda each: each[0]), 1):
            more = "; further rejects of this message are only counted" if given == MOST_REJECTS else ""
            origin = f"{source} {number}, item {item}" if item else f"{source} {number}"
            yield Reject(origin, (reason.partition(", got ")[0] if has_secret else reason) + more, text)
