"""`action` and `sign-off`, against real workers. KOEL and MYNA each make half of a level of 1000."""

import json
import shlex

import pytest

from streamcalc.core.errors import InputError
from streamcalc.desk.commands.actions import wording
from tests.support.either_log import embedded_when_long, kafka_when_long
from tests.support.live import today
from tests.support.processes import wait_for
from tests.support.scenario import MON, TUE, WED, action, at, closes, index, member, rebalance, trade

BY = ("--why", "circular 12", "--who", "asha")
YES = (*BY, "--yes")
PAIR = [member("KOEL", 100, 10), member("MYNA", 100, 10)]
LAX = {"coverage": 0, "silence_seconds": 0}


def rows(shown):
    return [" ".join(line.split()) for line in shown.splitlines()]


def listed(run, day):
    return [
        (i["what"].split()[1], i.get("who"), i["families"])
        for i in run.status("--date", day, status=None)["interventions"]
        if i["kind"] in ("action", "withdrawal", "rebalance")
    ]


def close_of(run, day, **prices):
    run.send("ticks", *closes(day, **prices))
    run.heartbeat(at(day, "16:00"))
    return run.last("PR", at(day, "16:00"))


@kafka_when_long
def test_every_kind_shows_its_effect_before_anything_is_sent(run, scenario):
    both = [index("PR"), index("TR", "gross")]
    scenario.add(
        members=PAIR, reserves=[member("PITTA", 50, 10)], index=both, checks=LAX, schedule={"every": 1}
    )
    run.worker(scenario.indices, "--partitions", 1)
    run.send("events", action("dividend", "MYNA", MON, amount=10, id="final"))
    close_of(run, MON, KOEL=100, MYNA=100)

    def shown(words, status=1, ex=WED):
        return run.do("action", *shlex.split(words), "--ex-date", ex, *BY, typed="n\n", status=status)

    # The price index is worth 2000, at a divisor of 2.
    for words, *wanted in (
        (
            "KOEL split --new 2 --held 1",
            "PR KOEL price 100 50",
            "PR KOEL shares 10 20",
            "PR level 1000.00 1000.00",
        ),
        ("KOEL dividend --amount 10", "TR KOEL price 100 90", "TR divisor 1.9 1.805"),
        ("KOEL special-dividend --amount 10", "PR KOEL price 100 90", "PR divisor 2 1.9"),
        ("KOEL bonus --new 1 --held 4", "PR KOEL price 100 80", "PR KOEL shares 10 12.5"),
        ("KOEL rights --new 1 --held 1 --price 50", "PR KOEL price 100 75", "PR divisor 2 2.5"),
        ("KOEL treasury_dividend --new 1 --held 9 --special", "PR KOEL price 100 90"),
        ("KOEL share_change --shares 20", "PR KOEL shares 10 20", "PR divisor 2 3"),
        ("KOEL spin_off --new 1 --held 2 --child CHICK --price 20 --treatment add", "PR CHICK shares none 5"),
        ("KOEL merger --acquirer MYNA --new 1 --held 2", "PR KOEL shares 10 none", "PR MYNA shares 10 15"),
        ("KOEL merger --acquirer HAWK --new 1 --held 2 --joins --price 200", "PR HAWK shares none 5"),
        ("KOEL rename --new-symbol CUCKOO", "PR KOEL shares 10 none", "PR CUCKOO shares none 10"),
        ("HAWK add --families demo --price 200 --shares 5", "PR HAWK shares none 5", "PR divisor 2 3"),
        ("KOEL delete --price 0", "PR KOEL shares 10 none", "PR level 1000.00 500.00"),
        ("MYNA dividend_correction --amount 1.9 --corrects final", "TR level 1052.63 1062.63"),
        ("PITTA split --new 2 --held 1", "PR level 1000.00 1000.00"),
    ):
        found = shown(words)
        assert set(wanted) <= set(rows(found)) and "nothing was sent; --yes" in found, found

    assert "no family holds KOAL; the nearest: KOEL" in shown("KOAL split --new 2 --held 1", 2)
    assert "the nearest: KOEL" in shown("KOAL spin_off --new 1 --held 1 --child CHICK", 2)
    assert "the nearest: demo" in shown("KOEL delete --families dmeo", 2)
    assert "must be after the start date" in shown("KOEL delete", 2, ex="2024-01-02")
    assert "it would hold demo" in shown("KOEL dividend --amount 100")
    assert len([each for each in run.read("events") if b"heartbeat" not in each]) == 1


@kafka_when_long
def test_an_action_is_entered_amended_withdrawn_listed_and_signed_off(run, scenario, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario.add("large", PAIR, shard=0, index=[index("PR")], checks=LAX)
    scenario.add("small", PAIR[:1], shard=1, index=[index("SMALL")], checks=LAX)
    worker = run.worker(scenario.indices, "--shards", 2, "--partitions", 1)
    run.send("events", *(action("dividend", f"OTHER{n}", TUE, amount=1) for n in range(2000)))
    close_of(run, MON, KOEL=100, MYNA=100)
    split, split_id = ("action", "KOEL", "split", "--ex-date", TUE, "--held", 1), f"split-KOEL-{TUE}"

    assert "for 2 families" in run.do(*split, "--new", 3, *YES)
    assert f"it is a duplicate: split {split_id}-2 on KOEL repeats {split_id}" in run.do(
        *split, "--new", 3, *YES, status=1
    )
    assert "nothing was sent" in run.do(*split, "--new", 3, "--id", split_id, "--why", "again", "--yes")
    amended = run.do(*split, "--new", 2, "--id", split_id, "--why", "misread", "--who", "ravi", "--yes")
    assert "takes the place of" in amended and "SMALL KOEL shares 10 20" in rows(amended)
    run.do("action", "MYNA", "delete", "--ex-date", TUE, *YES)
    assert "is withdrawn" in run.do("action", "MYNA", "delete", "--ex-date", TUE, "--withdraw", *YES)
    assert "no index" in run.do("action", "--withdraw", "--id", "dividend-OTHER7", *YES)
    assert "there is no action" in run.do("action", "--withdraw", "--id", "nothing", *YES, status=2)
    # Another sender's repeat is no amendment, whoever it says that it is from.
    run.send("events", action("split", "KOEL", TUE, at(MON, "17:00"), id=split_id, new=2, held=1, who="feed"))
    entered = [
        (split_id, "asha", ["large", "small"]),
        (split_id, "ravi", ["large", "small"]),
        *[(f"delete-MYNA-{TUE}", "asha", ["large"])] * 2,
    ]
    assert listed(run, TUE) == entered

    assert "needs --why" in run.do("sign-off", TUE, "--yes", status=1)
    assert close_of(run, TUE, KOEL=51, MYNA=90)["level"] == 51 * 10 + 90 * 5
    run.last("SMALL", at(TUE, "16:00"))
    assert listed(run, MON) == listed(run, TUE) == entered
    assert "was not signed off" in run.do("sign-off", TUE, typed="n\n", status=1)
    assert "It has not been signed off" in run.do("status", "--date", TUE)
    run.stop(worker)
    assert "960.00" in run.do("sign-off", TUE, "--who", "meera", typed="y\n")
    [signed] = run.status("--date", TUE)["sign_offs"]
    assert (signed["who"], signed["revisions"], signed["changed_since"]) == (
        "meera",
        {"PR": 0, "SMALL": 0},
        [],
    )

    late = run.do("action", "MYNA", "special_dividend", "--ex-date", TUE, "--amount", 10, *YES, status=1)
    assert "came too late" in late and "nothing was sent" in late
    [offered] = [line for line in late.splitlines() if line.startswith("  streamcalc restate")]
    run.do(*shlex.split(offered)[1:], "--yes")
    day = run.do("status", "--date", TUE)
    assert "1010.53" in day  # 1920 at a divisor of 1.9
    assert "Signed off by meera" in day and "The close of PR has been restated since it was signed" in day
    assert "ok:" in run.do("audit")


@kafka_when_long
def test_status_offers_the_commands_for_an_unusable_action_and_names_who_changed_what(run, scenario):
    scenario.add(members=PAIR, index=[index("PR")], checks=LAX)
    worker = run.worker(scenario.indices, "--partitions", 1)
    review = rebalance(TUE, [*PAIR, member("HAWK", 50, 10)], who="committee", why="quarterly")
    run.send("events", review, action("split", "KOEL", TUE, new=0, held=1, id="bad"))
    close_of(run, MON, KOEL=100, MYNA=100)

    def offered(cause):
        found = run.status_once(lambda status: any(c["cause"] == cause for c in status["attention"]))
        [concern] = [each for each in found["attention"] if each["cause"] == cause]
        return [shlex.split(remedy["command"])[1:] for remedy in concern["remedies"]]

    amend, withdraw = offered("unusable")
    assert "is withdrawn" not in run.do(*withdraw, typed="n\n", status=1)
    entrant = run.do("action", "HAWK", "split", "--ex-date", WED, "--new", 2, "--held", 1, *BY, status=1)
    assert "demo cannot be calculated" in entrant
    run.send("ticks", trade(at(TUE, "10:00"), "KOEL", 50))
    run.heartbeat(at(TUE, "10:00"))
    assert offered("cannot_calculate")[:2] == [amend, withdraw]
    run.do(*(word.replace("KIND", "split") for word in amend), "--new", 2, "--held", 1, "--yes")
    run.heartbeat(at(TUE, "10:01"))
    assert run.last("PR", at(TUE, "10:01"))["level"] == 1000
    entrant = run.do("action", "HAWK", "split", "--ex-date", WED, "--new", 2, "--held", 1, *BY, status=1)
    assert "PR HAWK shares 10 20" in rows(entrant)
    assert (f"review-{TUE}", "committee", ["demo"]) in listed(run, TUE)

    run.stop(worker)
    scenario.add(members=PAIR, index=[index("PR")], checks=LAX, withholding={"IN": 0.2})
    run.worker(scenario.indices, "--who", "ravi")
    changes = [i for i in run.status("--date", TUE, status=1)["interventions"] if i["kind"] == "definitions"]
    assert [each["who"] for each in changes] == ["ravi"]


@embedded_when_long
def test_under_the_wall_clock_an_action_of_today_applies_at_the_next_cut(run, scenario):
    opens, tables = today(600)
    scenario.add(members=PAIR, index=[index("PR")], checks=LAX, **tables)
    run.worker(scenario.indices, "--partitions", 1, clock="wall")
    run.after_next_cuts("PR", 1000)
    shown = run.do("action", "KOEL", "delete", "--price", 40, "--ex-date", opens.date(), *YES)
    assert "PR level 1000.00 700.00" in rows(shown) and "for 1 family" in shown
    wait_for(lambda: json.loads(run.read("levels")[-1]).get("level") == 700)
    assert listed(run, opens.date()) == [(f"delete-KOEL-{opens.date()}", "asha", ["demo"])]


@pytest.mark.parametrize(
    ("kind", "given", "problem"),
    [
        ("splt", {}, "the nearest: split"),
        (
            "split",
            {"new": "2", "held": "1", "amount": "3"},
            "split takes no --amount; it takes --new, --held",
        ),
        ("merger", {"acquirer": "MYNA", "shares": "3"}, "merger takes no --shares"),
        ("split", {"new": "2"}, "--held: is missing"),
        ("dividend", {"amount": "1,5"}, "--amount: must be"),
        ("share_change", {}, "--shares, --free-float: give one or both"),
        ("spin_off", {"new": "1", "held": "1", "child": "X", "exchange": "XNYS"}, "--currency: is missing"),
        ("rename", {"new_symbol": "KOEL"}, "--new-symbol: must not be the symbol itself"),
    ],
)
def test_terms_are_refused_by_their_flags(kind, given, problem):
    with pytest.raises(InputError, match=problem):
        wording.refuse_foreign_flags(wording.kind_of(kind), given)
        head = {"id": "a", "symbol": "KOEL", "ex_date": str(TUE), "action": kind}
        wording.action_of(wording.event_of(head, given, []))
