"""A line that is remembered from another file must mean what it would mean if it were read afresh."""

import random
import tomllib
from decimal import Decimal

from streamcalc import InputError
from streamcalc.formats.definitions.members_file import MembersReader
from streamcalc.formats.files.read_options import AS_WRITTEN
from streamcalc.formats.files.toml import parse_toml

TOML = [
    *(
        "",
        "  ",
        "# note",
        "#\x01",
        "[a]",
        "[b]",
        "[[a]]",
        "[[c]]",
        "[a.b]",
        "[a] # note",
        "[ b ]",
        "[[c]",
        "]",
    ),
    *(
        'a = "x"',
        'b="y z"',
        'c = ""',
        'd = "x" # note',
        'd = "a\\tb"',
        'e = "x" "y"',
        'e = "é"',
        'e = "\x7f"',
    ),
    *("a = 1.50", "b = [1, 2]", "c = []", "c = [{ a = 1 }]", "a = { b = 1 }", "a.b = 1", '"a" = 2', " f = 3"),
    *("f = 09:15:00", "g = 2024-01-19", "g =", "h = [", 'h = """', '"""', "h = '''", "'''", "i = 1\r"),
]


def outcome(read, *args, **settings):
    try:
        return repr(read(*args, **settings))
    except (InputError, ValueError) as error:
        return error.args


def test_toml_is_read_as_tomllib_reads_it():
    draw, sound = random.Random(1), 0
    for _ in range(10_000):
        text = "\n".join(draw.choices(TOML, k=draw.randint(0, 6)))
        found = outcome(parse_toml, text)
        assert found == outcome(tomllib.loads, text, parse_float=Decimal)
        sound += isinstance(found, str)
    assert sound > 2000


HEADERS = [
    "symbol,exchange,currency,country,price,shares,free_float,weight",
    "symbol,exchange,currency,country,shares,price,cap_factor,weight",
]
ENDINGS = ["10,5,0.5,1", "10.50,7,,", "3,4,1,2", "3,,1,2", "3,4,50%,", "3,4,2,", "0,4,1,", "1e1,4,1,", "3,4"]


def columns(reader, path, method):
    members = reader.base_members(path, method)
    numbers = (members.prices, members.shares, members.free_floats, members.cap_factors)
    rows = list(zip(members.securities, *map(str.split, numbers), strict=True))
    assert [(row.security, *row[2:]) for row in members.rows] in ([], rows)
    return rows, members.by_weight, members.digest


def test_members_are_the_same_whatever_was_read_before(save):
    draw, reader, sound = random.Random(2), MembersReader(AS_WRITTEN), 0
    for _ in range(1500):
        symbols = draw.choices(["A", "B", "C", "Total"], k=draw.randint(0, 3))
        rows = [f"{each},XNSE,INR,IN,{draw.choice(ENDINGS[: draw.choice([3, 9])])}" for each in symbols]
        path = save("\n".join([draw.choice(HEADERS), *rows]) + draw.choice(["", "\n", "\n\n"]))
        method = draw.choice(["divisor", "shares"])
        found = outcome(columns, reader, path, method)
        assert found == outcome(columns, MembersReader(AS_WRITTEN), path, method)
        sound += isinstance(found, str)
    assert sound > 400
