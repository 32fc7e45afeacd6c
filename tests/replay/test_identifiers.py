"""An index's ISIN, RIC and ticker, and the live date before which its levels are back-tested."""

import json
import re
from datetime import date

import pytest

from streamcalc.core.errors import InputError
from streamcalc.core.instants import instant
from streamcalc.core.model.records import DayOpened
from streamcalc.core.state.redefinition import changes, refusals
from streamcalc.formats.definitions.catalog import RULEBOOKS, load_catalog
from streamcalc.history.answers import closes_of
from streamcalc.publish.descriptions import directory
from streamcalc.publish.encode import encode_records
from tests.backtest import support as backtests
from tests.live_review.support import play
from tests.review.support import read_rows
from tests.support.either_log import kafka_when_long
from tests.support.engines import fed
from tests.support.scenario import MON, TUE, WED, at, index, member, trade
from tests.support.served_history import served

LABELS = {"isin": "US0378331005", "ric": ".OWN", "ticker": "OWN <b>"}
MEMBERS = [member("A", 100, 10)]
TRADES = [trade(at(MON, "10:00"), "A", 101), trade(at(TUE, "10:00"), "A", 102)]


def define(scenario, **labels):
    return scenario.add(members=MEMBERS, index=[index("PR") | labels, index("GTR", "gross")])


@pytest.mark.parametrize("isin", ["US0378331005", "INE002A01018", "AU0000XVGZA3"])
def test_real_isins_are_taken(scenario, isin):
    assert load_catalog(define(scenario, isin=isin).indices).families["demo"].index[0].isin == isin


@pytest.mark.parametrize("isin", ["US0378331006", "US0373831005", "US037833100", "120378331005"])
def test_a_mistyped_isin_is_refused(scenario, isin):
    with pytest.raises(InputError, match=r"index\[1\]\.isin: .*check digit"):
        load_catalog(define(scenario, isin=isin).indices)


def test_two_indices_cannot_share_an_identifier(scenario):
    scenario.add(members=MEMBERS, index=[index("PR") | LABELS, index("GTR", "gross") | {"ric": ".OWN"}])
    with pytest.raises(InputError, match=r"index\[2\]\.ric: \.OWN is that of PR already"):
        load_catalog(scenario.indices)


def test_the_shipped_definitions_claim_to_be_no_official_index():
    for path in RULEBOOKS.glob("*.toml"):
        assert not re.search(r"(?m)^(isin|ric|ticker|live_date)|DE000|MVDIND|SOLINQ", path.read_text())


def test_levels_before_the_live_date_are_marked_and_nothing_else_changes(scenario):
    plain = define(scenario).run(TRADES)
    run = define(scenario, live_date=TUE, **LABELS).run(TRADES)
    marked = [r for r in run.records if r.get("backtested")]
    assert marked == run.of("PR", day=MON)
    assert {r["type"] for r in marked} == {"intraday", "close"}
    text, before = ((each.out / "levels.jsonl").read_text() for each in (run, plain))
    assert text.replace(',"backtested":true', "") == before
    rows = read_rows(run.out / "closes.csv")
    assert [row.pop("backtested") for row in rows] == ["true", "", "false", ""]
    assert rows == read_rows(plain.out / "closes.csv")
    assert [row["backtested"] for row in read_rows(run.out / f"days/{MON}/demo.levels.csv")] == ["true", ""]


def test_closes_csv_gains_its_column_after_other_families_have_closed(scenario):
    define(scenario).add("late", MEMBERS, start={"date": MON}, index=[index("NEW") | {"live_date": TUE}])
    rows = read_rows(scenario.run(TRADES).out / "closes.csv")
    assert sorted((row["index"], row["level"], row["backtested"]) for row in rows) == [
        *(("GTR", "1010.00", ""), ("GTR", "1020.00", ""), ("NEW", "1020.00", "false")),
        *(("PR", "1010.00", ""), ("PR", "1020.00", "")),
    ]


async def test_a_running_family_gains_them_and_the_api_marks_what_was_published_before(scenario, tmp_path):
    engine = fed(define(scenario), TRADES[0])
    outputs = engine.cut(instant(at(MON, "17:00")))
    snapshot, catalog = engine.snapshot(), load_catalog(define(scenario, live_date=TUE, **LABELS).indices)
    assert (changes(snapshot, catalog), list(refusals(snapshot, catalog))) == ({"demo": "changed index"}, [])
    engine = fed(scenario, TRADES[1], engine=type(engine)(catalog, snapshot))
    later = engine.cut(instant(at(TUE, "17:00")))
    async with served(tmp_path) as server:
        [opened] = (each for each in later if isinstance(each, DayOpened))
        server.publish(
            *(record for _, record in encode_records(outputs + later)), *directory(engine, opened)[1]
        )
        listed = {each["index"]: each for each in (await server.get("/v1/indices")).json["data"]}
        assert listed["PR"].items() >= (LABELS | {"live_date": str(TUE)}).items()
        assert not listed["GTR"].keys() & {*LABELS, "live_date"}
        for name, marks in (("PR", [True, None]), ("GTR", [None, None])):
            closes = (await server.get(f"/v1/indices/{name}/closes")).json["data"]
            assert [close.get("backtested") for close in closes] == marks
        levels = (await server.get(f"/v1/indices/PR/levels?date={MON}")).json["data"]
        assert [level["backtested"] for level in levels] == [True] * 3

    scenario.add(members=MEMBERS, index=[index("PR", level=5) | LABELS, index("GTR", "gross")])
    assert "index changed" in dict(refusals(snapshot, load_catalog(scenario.indices)))["demo"]


def test_a_back_test_goes_by_the_live_date_in_all_that_it_writes(tmp_path, monkeypatch):
    live = backtests.EFFECTIVE
    labels = f'level = 1000, isin = "US0378331005", ticker = "OWN <b>", live_date = {live}'
    monkeypatch.setattr(backtests, "DEFINITION", backtests.DEFINITION.replace("level = 1000", labels))
    rows = [backtests.security("A", 100)]
    run = backtests.Run(tmp_path, {backtests.SELECTION: rows}, backtests.closes("A", 10), members=rows)
    for rows in (read_rows(run.out / name) for name in ("closes.csv", "live/own.history.csv")):
        assert {(row["date"] < str(live), row["backtested"]) for row in rows} == {
            (True, "true"),
            (False, "false"),
        }
    closes = map(json.loads, closes_of(run.out, "OWN", date.min, date.max))
    assert {(each["date"] < str(live), each.get("backtested")) for each in closes} == {
        (True, True),
        (False, None),
    }
    page = (run.out / "factsheet.html").read_text()
    assert f"ISIN US0378331005 · Ticker OWN &lt;b&gt; · Live date {live}" in page
    assert f"Levels before {live} are back-tested." in page


@pytest.mark.long
@kafka_when_long
def test_a_worker_takes_them_at_a_restart_and_its_journal_audits_clean(live, scenario):
    worker = live.worker(define(scenario).indices, "--partitions", 1)
    play(live, scenario.folder, [trade(f"{MON}T04:30:00Z", "A", 101)], MON)
    live.stop(worker)
    live.worker(define(scenario, live_date=WED, **LABELS).indices, "--partitions", 1)
    play(live, scenario.folder, [trade(f"{TUE}T04:30:00Z", "A", 102)], TUE)
    closes = [r for r in live.records(16) if r["type"] == "close" and r["index"] == "PR"]
    assert [close.get("backtested") for close in closes] == [None, True]
    assert [r.get("isin") for r in live.records(4, "directory") if r["index"] == "PR"] == [
        None,
        LABELS["isin"],
    ]
    live.do("audit")
