import os
import signal

import pytest

from tests.support.chained import add_derived, derived, overnight
from tests.support.processes import STREAMCALC, cli, running, wait_for
from tests.support.scenario import (
    MON,
    START,
    TUE,
    WED,
    Run,
    Scenario,
    action,
    at,
    closes,
    index,
    member,
    through,
    trade,
)


@pytest.fixture
def scenario(tmp_path):
    return Scenario(tmp_path).add(members=[member("=A1", 100, 10)], index=[index("PR")])


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_summary_gives_closes_and_rejects_as_plain_text(scenario, tmp_path):
    scenario.write(
        trade(at(MON, "15:29"), "=A1", 110), trade(at(MON, "10:00"), "[red]\x1b[2Jé", 1), through(MON)
    )
    ascii_locale = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    shown = cli("replay", scenario.data, "--out", tmp_path / "out", env=ascii_locale).stdout
    assert "PR     2024-01-08  1100.00  INR  +10.00%  firm" in shown
    assert "events.jsonl line 2: symbol: must be" in shown and "[red]" in shown and "\x1b" not in shown
    assert "3 intraday levels, 1 close, 0 notices, 1 reject" in shown


def test_an_action_on_what_is_nearly_a_members_symbol_gets_a_warning(tmp_path):
    scenario = Scenario(tmp_path).add(members=[member("HOOPOE", 100, 10)], index=[index("PR")])
    splits = [action("split", s, TUE, new=2, held=1) for s in ("HOOPOEE", "HOOPOES", "WAGTAIL")]
    scenario.write(*splits, trade(at(MON, "10:00"), "HOOPOES", 5), through(MON))
    told = cli("replay", scenario.data, "--out", tmp_path / "out").stderr
    assert "no index holds HOOPOEE, and it has no price; did you mean HOOPOE?" in told
    assert told.count("no index holds") == 1


@pytest.mark.parametrize(("value", "is_told"), [("0.065", True), ("6.5", False), ("0", False)])
def test_a_rate_that_may_be_a_fraction_gets_a_warning(tmp_path, value, is_told):
    scenario = Scenario(tmp_path)
    add_derived(scenario, derived("D", rate="ON"))
    scenario.write(overnight(value, START), closes(MON, P=100))
    told = cli("replay", scenario.data, "--out", tmp_path / "out").stderr
    assert ("the ON rate may be in fractions" in told and "send 6.5" in " ".join(told.split())) == is_told


def test_from_to_and_closes_only_leave_records_out_and_change_none(scenario, tmp_path):
    whole = scenario.run(trade(at(MON, "10:00"), "=A1", 110), through(WED))
    cli("replay", scenario.data, "--out", tmp_path / "part", "--from", TUE, "--to", TUE, "--closes-only")
    assert Run(tmp_path / "part").records == whole.of("PR", "close", TUE)


def test_text_in_csv_files_is_never_a_formula(scenario):
    run = scenario.run(action("split", "=A1", MON, id="@SUM(1)", new=2, held=1), through(MON))
    assert run.adjustments("PR")[0]["symbol"] == "'=A1"
    assert list(run.holdings("PR", MON)) == ["'=A1"]


def test_a_failed_or_interrupted_replay_leaves_the_earlier_output_whole(scenario, tmp_path):
    out = tmp_path / "out"
    cli("replay", scenario.write(through(MON)).data, "--out", out)
    earlier = contents(out)
    (scenario.data / "z.parquet").write_text("not Parquet")
    assert "z.parquet" in cli("replay", scenario.data, "--out", out, status=2).stderr
    assert contents(out) == earlier

    (scenario.data / "z.parquet").unlink()
    os.mkfifo(scenario.data / "z.jsonl")  # never written to, so the replay stays in mid-run
    with running([*STREAMCALC, "replay", scenario.data, "--out", out], tmp_path / "log") as process:
        wait_for(lambda: list(out.glob(".partial*/new/levels.jsonl")))
        process.send_signal(signal.SIGTERM)
        assert process.wait(30) != 0
    assert contents(out) == earlier and not list(out.glob(".partial*"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere", "--out", "out"], "nowhere: no such file or folder"),
        (["data", "--out", "data"], "is a DATA folder"),
        (["data/events.jsonl", "--out", "out"], "--indices"),
        (["data", "--out", "out", "--from", "2024-02-01", "--to", "2024-01-01"], "is after --to"),
        (["data", "--out", "out", "--from", "1/2/2024"], "2024-01-19"),
        (["data", "--out", "out", "--state", "data/events.jsonl"], "is damaged, or is no streamcalc state"),
    ],
)
def test_wrong_usage_is_status_2_with_its_cause(scenario, tmp_path, arguments, message):
    scenario.write(through(MON))
    assert message in cli("replay", *arguments, status=2, cwd=tmp_path, env={"COLUMNS": "200"}).stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("events", "flags", "warning"),
    [
        (["not JSON"], [], "no usable event reaches the first open"),
        ([trade(at(MON, "10:00"), "A1.NS", 110)], [], "no member was priced"),
        ([through(MON)], ["--from", TUE], "the events end on 2024-01-08, before --from"),
    ],
)
def test_a_replay_that_gave_nothing_of_use_says_why(scenario, tmp_path, events, flags, warning):
    assert warning in cli("replay", scenario.write(events).data, "--out", tmp_path / "out", *flags).stderr


def test_the_summary_counts_by_cause(pair, tmp_path):
    pair.write(trade(at(MON, "10:00"), "A", -1), "{", closes(MON, A=10, B=50), through(TUE))
    shown = cli("replay", pair.data, "--out", tmp_path / "out").stdout.splitlines()
    assert "indicative closes by cause: price_jump 6, silence 3" in shown
    assert "notices by cause: price_jump 3" in shown and "rejects by cause: price 1, json 1" in shown


@pytest.mark.parametrize(("good", "status"), [([through(MON)], 1), (closes(MON, B=50), 0)])
def test_a_replay_that_rejected_every_price_fails(pair, tmp_path, good, status):
    pair.write(trade("2024-01-08T10:00:00", "A", 101), good)
    done = cli("replay", pair.data, "--out", tmp_path / "out", status=status)
    assert ("every price was rejected" in done.stderr) == bool(status)
    assert len((tmp_path / "out/rejects.jsonl").read_text().splitlines()) == 1
