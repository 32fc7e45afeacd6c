"""A further kind of group needs only a row in the table. This one publishes twice its parent's level."""

import numpy as np
import pytest
from msgspec.structs import replace

from streamcalc.core.engine import Engine
from streamcalc.core.errors import InputError
from streamcalc.core.groups.cut_group import CutGroup
from streamcalc.core.instants import NEVER, instant
from streamcalc.core.kinds import KINDS
from streamcalc.core.model.records import Levels
from streamcalc.formats.definitions.catalog import load_catalog
from tests.support.engines import fed
from tests.support.scenario import MON, at
from tests.support.worked import prices_of_a


class Doubled(CutGroup):
    """Its definition's `name` is the id of its parent."""

    def requires(self):
        return [self.rules.name]

    def receive(self, record):
        self._parent = record

    def _cut(self, now):
        parent, verdict = self._parent, self._parent.verdict
        own = replace(verdict, coverage=verdict.coverage[:1], firm=verdict.firm[:1])
        self.publication.levels(now, np.array([2 * parent.units[0]]), own)

    def _open(self, now):
        return [1]

    def _nothing(self, *_):
        return []

    start = save = _restore = _close = holders = concerned = _nothing


@pytest.fixture
def engine_with(pair, monkeypatch):
    monkeypatch.setitem(KINDS, "doubled", Doubled)
    catalog = load_catalog(pair.indices)
    demo = catalog.families["demo"]

    def build(**parents):
        doubled = {
            name: replace(demo, method="doubled", name=parent, index=(replace(demo.index[0], id=name),))
            for name, parent in parents.items()
        }
        return Engine(replace(catalog, families=doubled | catalog.families))

    return build


def test_a_group_steps_after_those_it_requires_and_misses_none_of_their_cuts(pair, engine_with):
    engine = fed(pair, prices_of_a(102), engine=engine_with(FOUR="TWO", TWO="PR"))
    outputs = engine.cut(instant(at(MON, "10:00")))
    engine.pass_over_quiet_cuts(NEVER - 1)
    outputs += engine.cut(instant(at(MON, "10:01")))
    found = [(each.series[0].id, each.units[0]) for each in outputs if isinstance(each, Levels)]
    assert found == [("PR", 101000), ("TWO", 202000), ("FOUR", 404000)] * 2


@pytest.mark.parametrize(
    ("parents", "problem"),
    [({"X": "NONE"}, "X.toml: needs the index NONE"), ({"X": "Y", "Y": "X"}, "in a circle")],
)
def test_a_missing_parent_or_a_circle_is_an_error_of_the_definitions(engine_with, parents, problem):
    with pytest.raises(InputError, match=problem):
        engine_with(**parents)
