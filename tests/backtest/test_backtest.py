import random
import re
import subprocess
import sys
from datetime import date
from fractions import Fraction as F

import pytest

from streamcalc.core.errors import InputError
from tests.backtest.support import (
    DAY,
    EFFECTIVE,
    END,
    SELECTION,
    START,
    UNIVERSE_DAY,
    WEIGHTING,
    Run,
    action,
    close,
    closes,
    security,
    weekdays,
)
from tests.review.support import SYNTHETIC, read_rows, same, streamcalc, write_rows
from tests.support.processes import SHARED, real_data

A, B, C, D = (security(symbol, shares) for symbol, shares in zip("ABCD", (400, 300, 200, 100), strict=True))
FOUR, FLAT = {UNIVERSE_DAY: [A, B, C, D]}, [each for s in "ABCD" for each in closes(s, 10)]
EX = date(2024, 3, 14)


def test_nifty50_equal_weight_is_within_its_limits_of_the_official_closes(tmp_path):
    equal, data = real_data("nifty50-equal"), real_data("nifty50-years")
    options = "--universes", equal / "universes", "--to", "2023-07-12", "--out", tmp_path, "--levels-only"
    streamcalc("backtest", equal / "equal.toml", data, *options)
    command = [sys.executable, SHARED / "compare", equal, tmp_path / "levels.jsonl"]
    compared = subprocess.run(command, capture_output=True, text=True)
    assert compared.returncode == 0, compared.stdout


@pytest.mark.parametrize("days", [{}, {"selection_days": 0, "weighting_days": 0}])
def test_the_new_basket_counts_from_after_the_effective_close(tmp_path, method, days):
    moves = [close("A", EFFECTIVE, 11), close("A", END, 12), close("B", END, 9)]
    run = Run(tmp_path, FOUR, FLAT + moves, members=[A], method=method, count=2, weight_by='"equal"', **days)
    # Equal at 10 and 10 on the weighting day, or else at 11 and 10 on the effective day.
    growth = (F(12, 11) + F(9, 10)) / 2 if days else F(12 + 9, 11 + 10)
    assert (run.levels[str(EFFECTIVE)], run.levels[str(END)]) == (1100, round(1100 * growth, 6))


def test_member_is_the_indexs_own_and_follows_a_rename(tmp_path):
    universe = {UNIVERSE_DAY: [A, B | {"member": True}, C, D]}
    events = [*FLAT, action("C", EX, "rename", new_symbol="E"), *closes("E", 10, EX)]
    run = Run(tmp_path, universe, events, members=[C], count=2, outright_rank=1, member_rank=3)
    assert run.column("weight").keys() == {"A", "E"}


def test_prices_and_share_counts_are_brought_forward(tmp_path):
    events = [
        *closes("A", 10, last=EX - DAY),  # and none since its split
        action("A", EX, "split", new=2, held=1),
        action("A", UNIVERSE_DAY, "bonus", new=1, held=1),  # the universe has it already
        *closes("B", 10, last=EX - DAY),
        *(action("B", EX, "bonus", new=1, held=2), action("B", EX, "rename", new_symbol="E")),
        *(*closes("E", 8, EX), *closes("B", 12, EX + DAY)),  # another company has the old symbol
        *closes("C", 12),  # the rights are above the universe's price, but below the last close
        action("C", EX, "rights", new=1, held=4, price=11),
        action("C", WEIGHTING, "share_change", shares=260, free_float=0.5),
        *closes("D", 10),
        action("D", EX, "split", new=5, held=1),
        action("D", EX, "split", EX - DAY, withdrawn=True),
        action("D", EX, "bonus", new=1, held=1, families=["another"]),
    ]
    run = Run(tmp_path, FOUR, events, members=[D])
    assert {s: F(row["ranked_on"]) for s, row in run.rows("decisions").items()} == {
        "A": 800 * 5,
        "E": 450 * 8,
        "C": 250 * 12,
        "D": 100 * 10,
    }
    assert run.column("shares") == {"A": 800, "E": 450, "C": 260, "D": 100}
    assert run.column("free_float")["C"] == F(1, 2)


def test_a_split_and_a_rename_between_selection_and_weighting(tmp_path):
    ex = WEIGHTING - DAY
    events = [*closes("A", 10), *closes("B", 10, last=ex - DAY), *closes("E", 5, ex), close("E", END, 6)]
    events += [action("B", ex, "rename", new_symbol="E"), action("B", ex, "split", new=2, held=1)]
    run = Run(tmp_path, {UNIVERSE_DAY: [A, B]}, events, members=[A], weight_by='"equal"')
    assert (run.rows("decisions")["B"]["selected"], run.column("shares")) == ("true", {"A": 400, "E": 600})
    assert run.levels[str(END)] == 1100


def test_what_is_gone_by_the_selection_day_is_not_eligible(tmp_path):
    events = [*FLAT, action("A", EX, "delete"), action("C", EX, "merger", acquirer="D", new=1, held=2)]
    run = Run(tmp_path, FOUR, events, members=[B])
    assert run.column("shares") == {"B": 300, "D": 200}
    assert run.rows("decisions")["C"]["reason"] == f"not eligible: it was taken over by D on {EX}"


@pytest.mark.parametrize(
    ("more", "caps", "weights"),
    [
        ("", [1], {"B": F(3, 5), "C": F(2, 5)}),
        ("", [0.4], {"B": F(3, 5), "C": F(2, 5)}),
        ("", [0.5], {"B": F(1, 2), "C": F(1, 2)}),
        ('actions = { replace = "always" }', [1], {"B": F(3, 6), "C": F(2, 6), "D": F(1, 6)}),
    ],
)
def test_what_is_gone_by_the_weighting_day_is_not_brought_in(tmp_path, caplog, more, caps, weights):
    run = Run(
        tmp_path, FOUR, [*FLAT, action("A", WEIGHTING, "delete")], members=[B], more=more, count=3, caps=caps
    )
    assert same(run.column("weight"), weights) and "A was selected, but it was deleted" in caplog.text


@pytest.mark.parametrize("fixing", [False, True])
def test_weights_rest_on_the_weighting_days_rate(tmp_path, fixing):
    euro = B | {"currency": "EUR", "usd_rate": 0.5}
    rates = [
        {
            "type": kind,
            "ts": f"{day}T12:00:00Z",
            "pair": "USDEUR",
            "rate": rate,
            "name": "WM",
            "date": str(day),
        }
        for kind, day, rate in (("fx", WEIGHTING, 0.52), ("fixing", WEIGHTING, 0.53), ("fx", EFFECTIVE, 0.54))
    ]
    run = Run(
        tmp_path, {UNIVERSE_DAY: [A, euro]}, FLAT + rates, members=[A], more='fx = { fixing = "WM" }' * fixing
    )
    worth = 300 / F("0.53" if fixing else "0.52")
    assert same(run.column("weight"), {"A": 400 / (400 + worth), "B": worth / (400 + worth)})


def test_without_a_members_file_it_starts_from_the_last_review_as_that_now_stands(tmp_path, method):
    start, ex = date(2024, 4, 2), date(2024, 4, 1)
    events = [*closes("A", 10, last=EFFECTIVE), *closes("A", 6, ex), *closes("B", 10), *closes("C", 10)]
    events += [action("A", ex, "split", new=2, held=1), action("C", ex, "delete"), close("B", END, 11)]
    run = Run(tmp_path, {UNIVERSE_DAY: [A, B, C]}, events, start=start, method=method, weight_by='"equal"')
    assert run.levels == {str(END): round(1000 * F(12 + 11, 12 + 10), 6)}


@pytest.mark.parametrize("start", [START, WEIGHTING, EFFECTIVE, date(2024, 4, 1)])
def test_rights_near_the_start_are_taken_up_whenever_it_is(tmp_path, start):
    """At 11 they are above the weighting day's 10, but below the last close, of 12."""
    events = [*closes("A", 10, last=WEIGHTING), close("A", WEIGHTING + DAY, 12), *closes("B", 10)]
    events += [action("A", EFFECTIVE, "rights", new=1, held=1, price=11), *closes("A", 11.5, EFFECTIVE)]
    members = [A] if start < EFFECTIVE else None
    run = Run(tmp_path, {UNIVERSE_DAY: [A, B]}, [*events, close("B", END, 11)], start=start, members=members)
    assert run.levels[str(END)] / run.levels[str(END - DAY)] == pytest.approx(F(9200 + 3300, 9200 + 3000))


def test_the_starts_reserves_are_brought_forward_and_written(tmp_path):
    start, more = date(2024, 4, 1), 'actions = { replace = "always", replacement_weight = "market_cap" }'
    events = [*closes("A", 10), *closes("B", 10), *closes("D", 10, last=EFFECTIVE), *closes("D", 5, start)]
    events += [action("D", start, "split", new=2, held=1), action("C", start, "delete")]
    events += [action("B", start + DAY, "delete"), close("D", END, 6)]
    run = Run(tmp_path, FOUR, events, start=start, more=more, count=2)
    assert run.levels[str(END)] == 1000 * F(4000 + 200 * 6, 4000 + 200 * 5)
    assert [(r["symbol"], r["shares"]) for r in read_rows(run.out / "start-reserves.csv")] == [("D", "200")]


@pytest.mark.parametrize("ex", [WEIGHTING - DAY, WEIGHTING + DAY])
@pytest.mark.parametrize("start", [START, EFFECTIVE])
def test_a_share_change_that_waits_stays_due(tmp_path, start, ex):
    """B enters with 300 shares beside A's 400, and has 600 from 1 April."""
    events = [*FLAT, action("B", ex, "share_change", shares=600), close("B", END, 11)]
    options = {"members": [A] if start == START else None, "more": 'actions = { share_changes = "monthly" }'}
    run = Run(tmp_path, FOUR, events, start=start, count=2, **options)
    assert (run.column("shares")["B"], run.levels[str(END)]) == (300, 1060)


def newcomer(symbol, **cells):
    return {"symbol": symbol, "exchange": "XETR", "currency": "USD", "country": "DE"} | cells


@pytest.mark.parametrize(
    ("kind", "terms", "weight_by", "weights"),
    [
        ("spin_off", {"child": newcomer("K")}, "equal", {"A": F(1, 2), "B": F(2, 5), "K": F(1, 10)}),
        (
            "merger",
            {"acquirer": "K", "joins": newcomer("K", shares=900)},
            "equal",
            {"A": F(1, 2), "K": F(1, 2)},
        ),
        (
            "merger",
            {"acquirer": "K", "joins": newcomer("K", shares=900)},
            "float_cap",
            {"A": F(16, 19), "K": F(3, 19)},
        ),
        (
            "add",
            {"member": newcomer("K", shares=600), "families": ["own"]},
            "float_cap",
            {"A": F(2, 5), "B": F(3, 10), "K": F(3, 10)},
        ),
    ],
)
def test_what_joins_between_selection_and_weighting_is_listed(tmp_path, kind, terms, weight_by, weights):
    """K trades at 5. One K comes for every two of B's 300 shares, which trade at 10."""
    ratio = {} if kind == "add" else {"new": 1, "held": 2}
    joining = action("K" if kind == "add" else "B", WEIGHTING, kind, **ratio, **terms)
    events = [*FLAT, joining, *closes("K", 5, WEIGHTING - DAY if kind == "add" else WEIGHTING)]
    run = Run(tmp_path, FOUR, events, members=[A], count=2, weight_by=f'"{weight_by}"')
    assert same(run.column("weight"), weights)


def test_an_entrants_unusable_action_before_the_weighting_day_is_an_error(tmp_path):
    with pytest.raises(InputError, match=r"B-split on B.*held"):
        Run(tmp_path, FOUR, [*FLAT, action("B", WEIGHTING, "split", new=2, held=0)], members=[A], count=2)


def spin_off(ex_date, treatment):
    child = {"symbol": "K", "exchange": "XETR", "currency": "USD", "country": "DE"}
    return action("A", ex_date, "spin_off", new=1, held=1, price=1, treatment=treatment, child=child)


def test_a_child_that_is_about_to_leave_is_not_in_the_start(tmp_path, caplog):
    start = date(2024, 4, 1)
    events = [*FLAT, spin_off(start, "add_then_remove"), *closes("K", 1, start + DAY)]
    run = Run(tmp_path, FOUR, events, start=start, count=2)
    assert [row["symbol"] for row in read_rows(run.out / "start-members.csv")] == ["A", "B"]
    assert "about to leave: K" in caplog.text


@pytest.mark.parametrize(
    ("born", "first_traded", "leaves"),
    [
        (EX, WEIGHTING, True),
        (EX, EFFECTIVE, False),
        (WEIGHTING - DAY, WEIGHTING, False),
        (WEIGHTING - DAY, EFFECTIVE, False),
    ],
)
def test_a_child_that_the_universe_lacks_is_told_of_only_if_it_is_sold(
    tmp_path, caplog, born, first_traded, leaves
):
    events = [*FLAT, spin_off(born, "add"), *closes("K", 1, first_traded)]
    run = Run(tmp_path, FOUR, events, members=[A], count=2)
    held = {row["symbol"] for row in read_rows(run.out / f"days/{END}/own.closing.csv")}
    assert ("K" not in held, "will leave: K" in caplog.text) == (leaves, leaves)


def test_a_company_that_left_before_the_universes_date_is_not_bought_back(tmp_path):
    """B was deleted too, but has traded since."""
    events = [
        *closes("A", 10, last=UNIVERSE_DAY - DAY),
        *closes("B", 10, last=UNIVERSE_DAY),
        *closes("C", 10),
    ]
    events += [action("A", UNIVERSE_DAY, "delete"), action("B", UNIVERSE_DAY - DAY, "delete")]
    run = Run(tmp_path, {UNIVERSE_DAY: [A, B, C]}, events, members=[C])
    assert run.column("shares").keys() == {"B", "C"}
    assert run.rows("decisions")["A"]["reason"] == f"not eligible: it was deleted on {UNIVERSE_DAY}"


def test_an_acquirer_that_takes_its_targets_symbol_is_still_selected(tmp_path):
    events = [
        *FLAT,
        action("A", EX, "rename", new_symbol="D"),
        action("D", EX, "merger", acquirer="A", new=1, held=2),
    ]
    assert Run(tmp_path, FOUR, events, members=[B], count=2).column("shares") == {"D": 450, "B": 300}


@pytest.mark.parametrize("next_day", [{"kind": "special_dividend", "amount": 2}, {"kind": "delete"}])
def test_turnover_is_the_reviews_and_not_the_next_days_actions(tmp_path, next_day):
    events = [*FLAT, action("A", date(2024, 4, 1), **next_day)]
    run = Run(tmp_path, FOUR, events, members=[A, B], count=3)
    text = " ".join(re.sub("<[^>]*>", " ", (run.out / "factsheet.html").read_text()).split())
    assert f"{EFFECTIVE} 3 1 0 22.22%" in text  # C is 200 of 900


def random_market(seed):
    draw, symbols = random.Random(seed), [f"S{n}" for n in range(12)]
    rows = [security(s, draw.randrange(900, 1100), sector=n % 3) for n, s in enumerate(symbols)]
    events = []
    for symbol in symbols:
        price, ex = 10, draw.choice(weekdays(START + DAY, END))
        events += [
            action(symbol, ex, "split", new=2, held=1),
            action(symbol, ex - 3 * DAY, "special_dividend", amount=0.2),
        ]
        for day in weekdays(START, END):
            price *= draw.uniform(0.96, 1.04) / (2 if day == ex else 1)
            events.append(close(symbol, day, round(price, 2)))
    return rows, events


RULES = {
    "count": 6,
    "outright_rank": 4,
    "member_rank": 8,
    "caps": [0.18],
    "group_caps": '[{ column = "sector", cap = 0.6 }]',
}


@pytest.mark.parametrize("seed", range(4))
def test_nothing_after_the_selection_day_changes_the_selection(tmp_path, seed):
    (rows, events), (other_rows, others) = random_market(seed), random_market(seed + 100)
    after = SELECTION + DAY
    changed = [e for e in events if e.get("date", "") <= str(SELECTION)]
    changed += [e for e in others if e.get("date", "") > str(SELECTION)]
    for row in rows[::2]:  # news of the past that came later, and news of the future that came before
        symbol = row["symbol"]
        changed += [
            close(symbol, SELECTION, 99, stamped=after),
            action(symbol, EX, "bonus", after, new=9, held=1),
        ]
        changed += [
            action(symbol, after, "share_change", shares=5),
            close(symbol, after + 2 * DAY, 1, stamped=after + DAY),
        ]
    changed += [action("S1", after, "delete"), action("S3", after, "rename", new_symbol="NEW")]
    runs = [
        Run(tmp_path / name, universes, data, "--levels-only", members=rows[3:9], **RULES)
        for name, universes, data in (
            ("first", {UNIVERSE_DAY: rows}, events),
            ("later", {UNIVERSE_DAY: rows, after: other_rows}, changed),
            ("on the day", {UNIVERSE_DAY: rows}, [*events, close("S0", SELECTION, 99)]),
        )
    ]
    first, later, on_the_day = (run.rows("decisions") for run in runs)
    assert first == later != on_the_day and runs[0].levels != runs[1].levels


@pytest.mark.parametrize("start", [START, date(2024, 3, 25), EFFECTIVE])
@pytest.mark.parametrize("weighting_days", [2, 0])
def test_its_rebalances_fed_to_replay_give_the_same_output(tmp_path, method, start, weighting_days):
    rows, events = random_market(1)
    members = None if start == EFFECTIVE else rows[3:9]
    stray = {
        "type": "rebalance",
        "ts": f"{START}T12:00:00Z",
        "id": "x",
        "family": "own",
        "date": str(END - DAY),
        "members": [A],
    }
    settings = RULES | {"start": start, "method": method, "weighting_days": weighting_days}
    run = Run(tmp_path, {UNIVERSE_DAY: rows}, [*events, stray], members=members, **settings)
    if not members:
        run.family.write_text(
            run.family.read_text().replace("start = {", 'start = { members = "start-members.csv",')
        )
        (tmp_path / "indices/start-members.csv").write_bytes((run.out / "start-members.csv").read_bytes())
    data = tmp_path / "data/events.jsonl"
    data.write_text("".join(data.read_text().splitlines(keepends=True)[:-1]))
    again, rebalances = tmp_path / "again", run.out.glob("reviews/*/rebalance.jsonl")
    streamcalc(
        "replay", data, *rebalances, "--indices", tmp_path / "indices", "--out", again, "--closes-only"
    )
    assert len(run.levels) > 2 and (
        members is None or "rebalance own-" in (again / "adjustments.csv").read_text()
    )
    for path in (*again.glob("*.*"), *again.glob("days/*/*")):
        assert path.read_text() == (run.out / path.relative_to(again)).read_text(), path


def test_a_stale_universe_and_members_that_lack_prices_or_a_row_are_told(tmp_path, caplog):
    Run(tmp_path / "sound", FOUR, FLAT, members=[A])
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    run = Run(tmp_path, {date(2024, 1, 2): [A, B]}, closes("A", 10) + closes("C", 10), members=[A, C])
    for told in (
        "stale: the latest is of 2024-01-02, and so 80 days old",
        "no prices for B",
        "will leave: C",
    ):
        assert told in caplog.text and told in (run.out / "factsheet.html").read_text()


def test_one_that_missed_only_the_universes_own_day_is_not_said_to_lack_prices(tmp_path, caplog):
    events = closes("A", 10) + closes("B", 10, last=SELECTION - DAY) + closes("B", 10, SELECTION + DAY)
    Run(tmp_path, {SELECTION: [A, B, C]}, events, members=[A], weighting_days=5)
    assert "no prices for C:" in caplog.text


def test_the_factsheet_counts_the_events_that_were_rejected(tmp_path):
    bad = [close("A", EX, -1), action("B", EX, "split", new=2, held=1, announced=END)]
    for events, told in ((FLAT, False), (FLAT + bad, True)):
        run = Run(tmp_path, FOUR, events, members=[B])
        assert ("Events that were rejected: 2." in (run.out / "factsheet.html").read_text()) == told


def test_a_long_run_is_told_how_to_do_without_its_daily_files(tmp_path, caplog, monkeypatch):
    caplog.set_level("INFO")
    monkeypatch.setattr("streamcalc.cli.prepare.backtest._MANY_MEMBER_DAYS", 60)  # it has 23 days
    for members, options, told in (
        ([A, B], [], False),
        ([A, B, C], ["--levels-only"], False),
        ([A, B, C], [], True),
    ):
        Run(tmp_path, FOUR, FLAT, *options, members=members)
        assert ("--levels-only leaves them out" in caplog.text) == told


def test_to_stops_the_closes_and_the_reviews(tmp_path, caplog):
    run = Run(tmp_path, FOUR, [*FLAT, close("A", WEIGHTING, 11)], "--to", SELECTION, members=[A])
    assert (max(run.levels), run.column("price")["A"]) == (
        str(SELECTION),
        10,
    ) and "provisional" in caplog.text
    run = Run(tmp_path, FOUR, FLAT, "--to", SELECTION - DAY, members=[A])
    assert not (run.out / "reviews").exists()


@pytest.mark.parametrize(
    ("universes", "settings", "problem"),
    [
        (
            {SELECTION + DAY: [A]},
            {"members": [A]},
            "review of 2024-03-22: .* no universe dated 2024-03-22 or earlier",
        ),
        (FOUR, {}, "review of 2023-03-24: .* no universe"),
        ({"latest": [A]}, {}, "has no universe, which is a file named by its date"),
        (FOUR, {"members": [A], "caps": [0.2]}, "review of 2024-03-22: the caps cannot be met"),
    ],
)
def test_a_review_that_cannot_be_held_stops_it_and_nothing_is_written(tmp_path, universes, settings, problem):
    with pytest.raises(InputError, match=problem):
        Run(tmp_path, universes, FLAT, **settings)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("rulebook", "start", "selections"),
    [
        ("india-shariah", "2024-03-15", ["2024-02-29", "2024-05-31"]),
        ("digital-india", "2024-03-15", ["2024-02-29", "2024-05-31"]),
        ("india-infrastructure", "2024-09-20", ["2024-08-16"]),
        ("india-quality", "2024-06-21", ["2024-05-31", "2024-11-29"]),
    ],
)
def test_a_shipped_rulebook_selects_as_review_does(tmp_path, rulebook, start, selections):
    streamcalc("init", rulebook, tmp_path, "--start", start)
    family, universes = tmp_path / f"{rulebook}.toml", tmp_path / "universes"
    family.write_text(
        family.read_text().replace("\nmembers =", "\n# members =").replace("= [6]", "= [6, 12]")
    )
    rows = [row | {"member": "false"} for row in read_rows(SYNTHETIC / rulebook / "universe.csv")]
    universes.mkdir()
    write_rows(universes / f"{selections[0]}.csv", rows)
    data = write_rows(
        tmp_path / "data.csv", [{"type": "heartbeat", "ts": f"{max(selections[-1], start)}T23:00:00-09:00"}]
    )
    streamcalc("backtest", family, data, "--universes", universes, "--out", tmp_path / "out", "--levels-only")
    assert sorted(path.name for path in (tmp_path / "out/reviews").iterdir()) == selections
    for day in selections:
        universe = write_rows(tmp_path / "universe.csv", rows)
        streamcalc("review", family, "--universe", universe, "--date", day, "--out", tmp_path / day)
        expected = read_rows(tmp_path / day / "decisions.csv")
        assert read_rows(tmp_path / f"out/reviews/{day}/decisions.csv") == expected
        last = {row["symbol"]: {"member": row["selected"], "group": row.get("group")} for row in expected}
        rows = [row | last[row["symbol"]] for row in rows]
