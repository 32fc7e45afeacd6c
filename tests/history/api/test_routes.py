"""The lists under /v1. The caller checks every answer against the description."""

import csv
import json
from datetime import date, timedelta

import aiohttp
import pytest
from jsonschema import ValidationError
from openapi_spec_validator import OpenAPIV31SpecValidator

from streamcalc.desk.server import Desk, serve
from streamcalc.history.api import answers, limits
from streamcalc.history.store.gaps import Gap
from tests.support.records import DAY, NEXT_DAY, close, directory, intraday, notice
from tests.support.served_history import Caller, conforms, served

DAYS = [str(date(2024, 1, 1) + timedelta(n)) for n in range(7)]


@pytest.fixture
async def api(tmp_path):
    async with served(tmp_path) as server:
        yield server


def week(api):
    """The third day is restated."""
    api.publish(directory("A"), *(close("A", n, f"100{n}.10", day) for n, day in enumerate(DAYS, 1)))
    api.publish(close("A", 8, "999.00", DAYS[2], 1, restated="=ann: a late price"))


async def test_the_description_is_valid_and_can_refuse_an_answer(api):
    document = json.loads((await api.get("/v1/openapi.json")).text)
    OpenAPIV31SpecValidator(document).validate()
    lists = "closes", "levels", "members", "adjustments", "notices", "attribution"
    paths = {"/v1/indices", "/v1/indices/{id}", "/v1/stream", "/v1/openapi.json"}
    assert set(document["paths"]) == paths | {f"/v1/indices/{{id}}/{name}" for name in lists}
    page = document["paths"]["/v1/indices/{id}/levels"]["get"]["responses"]["200"]["content"]
    as_text = json.loads(intraday("A", 1, '"1.00"'))
    with pytest.raises(ValidationError):
        conforms({"data": [as_text], "next": None}, page["application/json"]["schema"])


async def test_the_directory_has_each_index_with_its_latest_level(api):
    api.publish(directory("B"), directory("A"), intraday("A", 1, "1000.10"), intraday("C", 1, "5.500"))
    rows = await api.rows("/v1/indices?limit=1")
    assert [(row["index"], str(row["level"])) for row in rows] == [
        ("A", "1000.10"),
        ("B", "None"),
        ("C", "5.500"),
    ]
    assert (rows[0]["family"], rows[0]["latest"]["status"]) == ("example", "firm")
    assert (await api.get("/v1/indices/A")).json == rows[0]
    table = list(csv.DictReader((await api.get("/v1/indices?format=csv")).text.splitlines()))
    assert [(row["level"], row["latest.seq"]) for row in table] == [
        ("1000.10", "1"),
        ("", ""),
        ("5.500", "1"),
    ]


@pytest.mark.parametrize("limit", [1, 3, 7, 8, 1000])
async def test_closes_are_the_latest_revisions_or_all_in_pages_of_any_size(api, limit):
    week(api)
    levels = [f"100{n}.10" for n in range(1, 8)]
    latest = await api.rows(f"/v1/indices/A/closes?limit={limit}")
    assert [str(row["level"]) for row in latest] == [*levels[:2], "999.00", *levels[3:]]
    every = await api.rows(f"/v1/indices/A/closes?limit={limit}&revisions=all&from={DAYS[1]}&to={DAYS[3]}")
    assert [str(row["level"]) for row in every] == [*levels[1:3], "999.00", levels[3]]


async def test_a_record_is_given_as_it_was_published(api):
    api.publish(record := close("A", 1, "0.00000010"))
    assert (
        await api.get("/v1/indices/A/closes?from=&to=")
    ).text == f'{{"data":[{record.decode()}],"next":null}}'
    assert ",0.00000010," in (await api.get("/v1/indices/A/closes?format=csv")).text


async def test_csv_comes_whole_or_says_that_it_does_not(api, monkeypatch):
    week(api)
    monkeypatch.setattr(limits, "PAGE_ROWS", 2)
    whole = await api.get("/v1/indices/A/closes?format=csv")
    rows = list(csv.DictReader(whole.text.splitlines()))
    assert [row["date"] for row in rows] == DAYS and "Link" not in whole.headers
    assert rows[2]["restated"] == "'=ann: a late price"
    first = await api.get("/v1/indices/A/closes?format=csv&limit=4")
    rest = await api.get(first.headers["Link"][1:].partition(">")[0])
    assert first.text + rest.text.partition("\n")[2] == whole.text and "Link" not in rest.headers
    monkeypatch.setattr(limits, "MOST_CSV_ROWS", 6)
    assert "more than 6 rows" in (await api.get("/v1/indices/A/closes?format=csv")).json["error"]


async def test_levels_and_notices(api):
    api.publish(intraday("A", 1, "1.0"), notice("A", 2, "held by ann"), intraday("A", 3, "1.1"))
    first = (await api.get("/v1/indices/A/levels?limit=1")).json
    api.publish(intraday("A", 4, "1.2", date=NEXT_DAY), notice("A", 5, "again", date=NEXT_DAY))

    async def seqs(path):
        return [row["seq"] for row in await api.rows(path)]

    assert await seqs(first["next"]) == [3]
    assert await seqs(f"/v1/indices/A/levels?date={DAY}") == [1, 3]
    assert await seqs("/v1/indices/A/levels") == [4]
    assert await seqs("/v1/indices/A/notices?limit=1") == [2, 5]
    assert await seqs(f"/v1/indices/A/notices?from={NEXT_DAY}") == [5]


async def test_what_is_missing_is_said(api):
    api.publish(intraday("A", 1, "1.0"), close("A", 2, "1.0"), intraday("A", 3, "1.2", date=NEXT_DAY))
    day = date.fromisoformat(DAY)
    with api.writer.transaction():
        api.writer.prune(day.toordinal() + 1)
        api.writer.add_gap(Gap("closes", None, day, "retention removed them"))
    pruned = (await api.get(f"/v1/indices/A/levels?date={DAY}")).json
    assert (pruned["data"], pruned["gaps"]) == (
        [],
        [f"intraday levels from before {NEXT_DAY} are no longer kept"],
    )
    assert "retention removed them" in (await api.get("/v1/indices/A/closes")).json["gaps"][0]
    assert (
        "retention removed" in (await api.get("/v1/indices/A/closes?format=csv")).headers["Streamcalc-Gaps"]
    )
    assert "gaps" not in (await api.get(f"/v1/indices/A/closes?from={NEXT_DAY}")).json
    api.history.behind = "catching up"
    assert "not up to date" in (await api.get(f"/v1/indices/A/closes?from={NEXT_DAY}")).json["gaps"][0]


async def test_the_next_page_is_on_the_far_side_of_a_proxy(api):
    week(api)
    answer = await api.get("/v1/indices/A/closes?limit=1", Host="localhost", **{"X-Forwarded-Proto": "https"})
    assert answer.json["next"].startswith("https://localhost/v1/indices/A/closes?limit=1&cursor=")


async def test_mistakes_are_named(api, monkeypatch):
    week(api)
    monkeypatch.setattr(limits, "MOST_ATTRIBUTED_CLOSES", 6)
    for path, status, words in [
        ("", 404, "openapi.json"),
        ("/nothing", 404, "openapi.json"),
        ("/indices/A/nothing", 404, "no such route"),
        ("/indices/B", 404, "no index B"),
        ("/indices/%FF%00/closes", 404, "no index"),
        ("/indices/A?format=csv", 400, "takes none"),
        ("/indices/A/closes?form=2024-01-01", 400, "'form' is no parameter"),
        ("/indices/A/closes?from=01/02/2024", 400, "from: must be a date"),
        ("/indices/A/closes?to=2024-02-30", 400, "to: must be a date"),
        ("/indices/A/closes?from=2024-02-02&to=2024-02-01", 400, "is after"),
        ("/indices/A/closes?to=2024-02-02&to=2024-02-01", 400, "twice"),
        ("/indices/A/closes?limit=0", 400, "from 1 to 10,000"),
        ("/indices/A/closes?limit=10001", 400, "from 1 to 10,000"),
        ("/indices/A/closes?cursor=7", 400, "as `next` gave it"),
        ("/indices/A/closes?format=xml", 400, "json or csv"),
        ("/indices/A/attribution", 400, "more than 6 closes"),
        ("/indices/A/attribution?to=2023-01-01", 404, "no close"),
        ("/stream", 400, "index: is missing"),
        ("/stream?index=B", 404, "no index B"),
        ("/stream?index=A&after=-1", 400, "after: must be a whole number"),
    ]:
        answer = await api.get("/v1" + path)
        assert (answer.status, words in answer.json["error"]) == (status, True), (path, answer.text)
    assert (await api.get("/v1/indices", method="POST")).status == 405


async def test_trouble_with_the_file_is_said_without_its_path(api):
    api.history.path = api.history.path.with_name("gone")
    answer = await api.get("/v1/indices")
    assert (answer.status, answer.json) == (503, {"error": "the history cannot be read; try again"})


async def test_a_bug_is_an_error_like_any_other_and_only_the_log_has_its_words(api, monkeypatch, caplog):
    monkeypatch.setattr(answers, "answer", lambda *_: {}["a slip"])
    answer = await api.get("/v1/indices")
    assert (answer.status, answer.json) == (500, {"error": "a fault of ours, which the server has logged"})
    assert "a slip" in caplog.text


async def test_with_no_history_it_says_how_to_get_one():
    async with serve(Desk(), "127.0.0.1", 0) as url, aiohttp.ClientSession() as session:
        for path in ("/v1", "/v1/indices", "/v1/indices/A/closes", "/v1/stream?index=A"):
            assert "--history FILE" in (await Caller(url, session).get(path)).json["error"]
