"""A family starts the same whether or not its rows have been read before."""

import random

import pytest
from msgspec.structs import replace

from streamcalc.core.engine import Engine
from streamcalc.core.errors import InputError
from streamcalc.core.model.members import unpack_floats
from streamcalc.formats.definitions.catalog import load_catalog
from streamcalc.formats.stored.versions import STATE
from tests.support.scenario import index, member


def test_shared_rows_give_the_same_state_to_the_byte(scenario):
    draw = random.Random(1)
    rows = [
        member(f"S{n}", 10.005 + n, 1000.5 * n, free_float=0.333, cap_factor=0.77, currency=currency)
        for n, currency in enumerate(["INR", "USD", "INR", "GBX", "INR"], 1)
    ]
    for n in range(20):
        scenario.add(
            f"f{n}",
            draw.sample(rows, 3),
            index=[index(f"{currency}{n}", currency=currency) for currency in draw.sample(["INR", "USD"], 2)],
            rounding=draw.choice([{}, {"shares": 0, "free_float": 2}, {"price": 2, "divisor": 4}]),
            start={"fx": {"USDINR": 83, "GBPUSD": 1.27}},
        )
    shared = load_catalog(scenario.indices)
    assert sum(bool(members.rows) for members in shared.base_members.values()) > 15
    apart = replace(shared, base_members={n: replace(m, rows=()) for n, m in shared.base_members.items()})
    assert STATE.encode(Engine(shared).snapshot()) == STATE.encode(Engine(apart).snapshot())


def test_each_family_is_told_of_a_price_that_rounds_to_nothing(scenario):
    for name in "ab":
        members = [member("U", 1, 1, currency="USD"), member("Z", 0.001, 1)]
        scenario.add(name, members, index=[index(name)], rounding={"price": 2})
    with pytest.raises(InputError) as refused:
        Engine(load_catalog(scenario.indices))
    assert refused.value.args == tuple(f"{name}.toml: start: the price of Z rounds to 0" for name in "ab")


@pytest.mark.parametrize("packed", ["1 2.5 1E+3 0E-8", ".5 5. +7 007", f"0.{'3' * 50} {'9' * 30}", "12"])
def test_packed_numbers_become_the_nearest_floats(packed):
    assert unpack_floats(packed).tolist() == list(map(float, packed.split()))
