"""The demo's history, in a scratch file, with no log between it and the engine."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from streamcalc.core.engine import Engine
from streamcalc.core.model.records import DayOpened, Output
from streamcalc.demo.earlier_days import earlier_records
from streamcalc.formats.files.writing import temporary_folder
from streamcalc.history.shared import SharedHistory
from streamcalc.history.store.tables import IN_LIVE
from streamcalc.history.store.writing import Writer
from streamcalc.publish.descriptions import directory
from streamcalc.publish.encode import encode_records
from streamcalc.publish.ledger import encode_ledger, for_ledger


class Recording:
    def __init__(self, writer: Writer, history: SharedHistory) -> None:
        self._writer, self.history = writer, history
        self._levels: list[bytes] = []
        self._others = earlier_records()

    def take(self, engine: Engine, outputs: list[Output]) -> None:
        self._levels += (record for _, record in encode_records(outputs))
        self._others += (record for _, record in encode_ledger(for_ledger(outputs)))
        for opened in (output for output in outputs if isinstance(output, DayOpened)):
            self._others += directory(engine, opened)[1]

    def store(self) -> None:
        with self._writer.transaction():
            self._writer.add(self._others)
            self._writer.add_levels(self._levels)
        self._levels, self._others = [], []
        self.history.announce(self._writer.news()[0])


@contextmanager
def recording() -> Iterator[Recording]:
    with (
        temporary_folder() as folder,
        closing(Writer(folder / IN_LIVE)) as writer,
        closing(SharedHistory(writer.path)) as history,
    ):
        yield Recording(writer, history)
