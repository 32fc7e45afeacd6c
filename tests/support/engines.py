"""An engine that a test cuts for itself."""

import numpy as np

from streamcalc.core.engine import Engine
from streamcalc.formats.definitions.catalog import load_catalog
from streamcalc.formats.events.decode import Decoder


def fed(scenario, *events, engine=None):
    """An engine of the scenario's families, which has been given `events` and has made no cut."""
    engine = engine or Engine(load_catalog(scenario.indices))
    lines = (scenario.write(*events).data / "events.jsonl").read_bytes().splitlines()
    engine.apply(Decoder(engine.symbols, "line").decode(lines, np.arange(len(lines))))
    return engine
