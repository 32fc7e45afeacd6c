"""What `streamcalc review` reads, writes and prints, whichever the rulebook."""

import json
import runpy
from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest

from streamcalc.core.errors import InputError
from streamcalc.core.model.events import Rebalance
from streamcalc.core.model.members import Member
from streamcalc.formats.definitions.catalog import RULEBOOKS, read_family
from streamcalc.formats.review_files import rebalance_jsonl
from streamcalc.review.rulebook import review_problems
from tests.review.support import SYNTHETIC, Review, definition, ladder, name, same, stock, write_rows
from tests.support.processes import cli, no_room

BOOK = "india-shariah"


def ten(book=BOOK):
    return ladder(book, [1000] * 10)


def prices_of(rows, **changes):
    return [{"symbol": row["symbol"], "price": 83, "usd_rate": 83} | changes for row in rows]


def test_the_event(review):
    event = review(BOOK, ten()).event
    assert {key: event[key] for key in event if key != "members"} == {
        "type": "rebalance",
        "ts": "2024-02-29T12:30:00Z",
        "id": "india-shariah-2024-03-15",
        "family": "india-shariah",
        "date": "2024-03-15",
        "as_of": "2024-02-29",
        "reserves": [],
    }
    assert event["members"][0] == {
        **{"symbol": "S001", "exchange": "XNSE", "currency": "INR", "country": "IN", "price": 83},
        **{"shares": 10**9, "free_float": 1, "cap_factor": 1, "weight": Decimal("0.1")},
    }


def test_the_event_on_the_weighting_days_prices_replaces_a_provisional_one(review):
    first, second = review(BOOK, ten()).event, review(BOOK, ten(), prices=prices_of(ten())).event
    assert (second["id"], second["as_of"]) == (first["id"], "2024-03-06")
    assert first["ts"] < second["ts"] < "2024-03-15"


def test_a_family_is_named_by_its_file_and_follows_its_settings(review):
    done = review(BOOK, ladder(BOOK, range(1040, 1000, -1)), count=25, reserves=2)
    assert (done.event["family"], len(done.selected), done.reserves) == ("own", 25, ["S026", "S027"])


def test_no_digit_is_lost_on_the_way_to_the_event(review):
    price = "83.000000000000000000123"
    assert str(review(BOOK, [*ten(), stock(BOOK, "X", price=price)]).event["members"][0]["price"]) == price


@pytest.mark.parametrize(("day", "effective"), [("2024-03-14", "2024-03-15"), ("2024-12-20", "2025-03-21")])
def test_another_day_leads_to_the_next_review_with_a_warning(review, day, effective):
    done = review(BOOK, ten(), day)
    assert (done.event["date"], done.event["as_of"]) == (effective, day)
    assert f"{day} is not a selection day" in done.stderr


def test_prices_move_weights_but_not_the_selection(review):
    rows = ladder(BOOK, [1000] * 31)
    prices = prices_of(rows)
    prices[0]["price"], prices[30]["price"] = "41.5", 8300
    done = review(BOOK, rows, prices=prices)
    assert same(done.weights, {name(n): Fraction(1 if n == 1 else 2, 59) for n in range(1, 31)})
    assert done.event["reserves"][0]["price"] == 8300
    assert "S001 jumped from 83 to 41.5, which looks like a split of 2 for 1;" in done.stderr


def test_shares_in_the_prices_file_allow_for_a_split(review):
    prices = prices_of(ten())
    prices[0] |= {"price": "41.5", "shares": 2 * 10**9}
    done = review(BOOK, ten(), prices=prices)
    assert (done.weights["S001"], done.proforma["S001"]["shares"]) == (Fraction("0.1"), "2000000000")
    assert "moved" not in done.stderr


def test_a_member_without_a_weighting_price_is_refused(review):
    with pytest.raises(InputError, match="no price and usd_rate for the selected S001"):
        review(BOOK, ten(), prices=prices_of(ten()[1:]))


def test_digital_india_uses_the_last_price_at_the_days_rate(review):
    rows = ladder("digital-india", [1000] * 25)
    done = review("digital-india", rows, prices=prices_of(rows[1:], usd_rate=80))
    assert done.weights["S001"] == Fraction("0.04")
    assert "weighted at the selection day's price: S001" in done.stderr


def test_two_rates_for_one_currency_are_warned_of(review):
    done = review(BOOK, [*ten(), stock(BOOK, "X", usd_rate="8.3")])
    assert "more than one usd_rate for INR: 83 for S001, 8.3 for X" in done.stderr


def test_coarse_cap_factors_show_in_the_weights(review):
    done = review("digital-india", ladder("digital-india", [8000] + [1000] * 30), cap_factor=2)
    assert done.proforma["S001"]["cap_factor"] == "0.33"  # for 60/184
    assert abs(done.weights["S001"] - Fraction(2640, 32_640)) < 1e-18
    assert "may take one past its cap" in done.stderr


def test_a_cap_factor_that_rounds_to_nothing_is_refused(review):
    with pytest.raises(InputError, match=r"S001: its cap_factor .* is 0 with rounding\.cap_factor = 2"):
        review("digital-india", ladder("digital-india", [10**7] + [1000] * 30), cap_factor=2)


@pytest.mark.parametrize(("weight", "turnover"), [("", "at least 10.00%"), (19, "19.00%")])
def test_the_summary(review, weight, turnover):
    rows = [row | {"member": True, "current_weight": 9} for row in ten()]
    rows[0] |= {"member": False, "current_weight": ""}
    leaver = stock(BOOK, "OLD", member=True, bse_listed=False, current_weight=weight)
    lines = review(BOOK, [*rows, leaver]).stdout.splitlines()
    assert lines[2:6] == [
        "Additions: 1",
        "  S001  10.00%  rank 1 by advt_6m: within the top 24",
        "Deletions: 1",
        "  OLD   not eligible: bse_listed is false",
    ]
    assert lines[6].startswith(f"One-way turnover: {turnover}")


def test_users_text_stays_text(review):
    done = review(BOOK, [*ten(), stock(BOOK, "=1+1"), stock(BOOK, "[bold]X")])
    assert "'=1+1" in done.proforma and "'=1+1" in done.decisions
    assert "=1+1" in [member["symbol"] for member in done.event["members"]]
    assert "[bold]X" in done.stdout


@pytest.mark.parametrize(
    ("changes", "failure"),
    [
        *(({c: ""}, f"{c} is missing") for c in ("price", "usd_rate", "shares", "free_float", "currency")),
        ({"exchange": "XNSF"}, "exchange XNSF is unknown"),
    ],
)
def test_missing_data_makes_a_security_ineligible(review, changes, failure):
    done = review(BOOK, [*ten(), stock(BOOK, "X", **changes)])
    done.assert_screened("X", failure)
    assert f"X ({failure})" in done.stderr


@pytest.mark.parametrize(
    ("book", "column", "value"),
    [
        (BOOK, "symbol", "S003"),
        (BOOK, "symbol", ""),
        (BOOK, "price", -1),
        (BOOK, "price", "NaN"),
        (BOOK, "shares", "many"),
        (BOOK, "usd_rate", 0),
        (BOOK, "free_float", 45),
        (BOOK, "member", "perhaps"),
        (BOOK, "exchange", "NSE"),
        (BOOK, "advt_6m", -1),
        ("digital-india", "theme_revenue", "1.01"),
        ("digital-india", "telecom_rank", 0),
        ("india-infrastructure", "traded_share", 95),
        ("india-quality", "group", 3),
    ],
)
def test_an_impossible_value_is_refused_with_its_place(review, tmp_path, book, column, value):
    with pytest.raises(InputError, match=rf"universe\.csv, row 12, column {column}: "):
        review(book, [*ten(book), stock(book, "X") | {column: value}])
    assert not (tmp_path / "out").exists()


def test_dollars_at_another_rate_than_1_are_refused(review):
    rows = [*ten(), stock(BOOK, "X", currency="USD")]
    with pytest.raises(InputError, match="row 12, column usd_rate: must be 1"):
        review(BOOK, rows)
    rows[-1]["usd_rate"] = 1
    with pytest.raises(InputError, match="symbol X, column usd_rate: must be 1"):
        review(BOOK, rows, prices=prices_of(rows))


def test_a_missing_column(review):
    with pytest.raises(InputError, match=r"universe\.csv.*column.*advt_6m"):
        review(BOOK, [{key: row[key] for key in row if key != "advt_6m"} for row in ten()])


def test_a_universe_without_rows(tmp_path):
    (tmp_path / "empty.csv").write_text(",".join(stock(BOOK, "X")) + "\n")
    with pytest.raises(InputError, match=r"empty\.csv: has a header but no rows"):
        Review(BOOK, tmp_path / "empty.csv", "2024-02-29", tmp_path / "out")


@pytest.mark.parametrize("book", [BOOK, "digital-india", "india-infrastructure", "india-quality"])
def test_nothing_eligible(review, book):
    with pytest.raises(InputError, match="nothing can be selected: X is not eligible: free_float 0 is not"):
        review(book, [stock(book, "X", free_float=0)])


def test_a_failed_review_exits_with_2_and_leaves_the_last_one_alone(review, tmp_path):
    out = review(BOOK, ten()).out
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    few = write_rows(tmp_path / "few.csv", ten()[:3])
    done = cli("review", BOOK, "--universe", few, "--date", "2024-02-29", "--out", out, status=2)
    assert "caps cannot be met" in done.stderr and not done.stdout
    flags = "--universe", write_rows(tmp_path / "ten.csv", ten()), "--date", "2024-02-29", "--out", out
    assert f"{out}: cannot be written" in cli("review", BOOK, *flags, status=1, preexec_fn=no_room).stderr
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before


def test_a_futures_family_has_no_review(review):
    with pytest.raises(InputError, match="a futures family has none"):
        review("india-futures", ten(), "2024-02-29")


@pytest.mark.parametrize("path", sorted(RULEBOOKS.glob("*.toml")), ids=lambda path: path.stem)
def test_shipped_review_tables_are_sound(path):
    assert review_problems(read_family(path), path) == []


@pytest.mark.parametrize(
    ("book", "settings", "problem"),
    [
        (BOOK, {"rulebook": '"nifty"'}, "review.rulebook: must be one of"),
        (BOOK, {"caps": "[33, 19]"}, "review.caps[1]: must be a number above 0, at most 1, got 33"),
        (BOOK, {"caps": "[]"}, "review.caps: must not be empty"),
        (BOOK, {"count": 40}, "review.count: must not be above member_rank (36), got 40"),
        (BOOK, {"min_avdt": 1}, "review.min_avdt: is not a known key; did you mean min_advt?"),
        ("india-quality", {"calendar": '"NOPE"'}, "review.calendar: must be"),
        ("india-quality", {"group_1_count": 30}, "review.group_1_count: must be below count"),
    ],
)
def test_problems_of_a_review_table(tmp_path, book, settings, problem):
    path = definition(book, tmp_path / "own.toml", **settings)
    assert review_problems(read_family(path), path)[0].startswith(f"{path}: {problem}")


def test_the_synthetic_universes_are_what_their_generator_writes(tmp_path):
    runpy.run_path(str(SYNTHETIC / "generate.py"))["generate"](tmp_path)
    written = {path.relative_to(tmp_path): path.read_text() for path in tmp_path.glob("*/*.csv")}
    assert written == {path.relative_to(SYNTHETIC): path.read_text() for path in SYNTHETIC.glob("*/*.csv")}


def test_the_event_has_no_exponent_and_no_null_and_leaves_text_alone():
    symbols = 'A":1E+5', 'B,"weight":null'
    members = (
        Member(symbols[0], "XNYS", "USD", "US", Decimal("1.5E+3"), Decimal("2E-7")),
        Member(symbols[1], "XNYS", "USD", "US", weight=Decimal("0.50")),
    )
    text = rebalance_jsonl(0, Rebalance(id="r", family="f", date=date(2024, 1, 19), members=members))
    first, second = json.loads(text, parse_float=str, parse_int=str)["members"]
    common = {"exchange": "XNYS", "currency": "USD", "country": "US", "free_float": "1", "cap_factor": "1"}
    assert first == common | {"symbol": symbols[0], "price": "1500", "shares": "0.0000002"}
    assert second == common | {"symbol": symbols[1], "weight": "0.50"}
