"""To a client, no other index exists."""

import base64
import json
import logging
import re
from urllib.parse import urlencode

import pytest
from aiohttp import web

from streamcalc.core.errors import InputError
from streamcalc.core.instants import instant
from streamcalc.core.model.records import DayOpened, Levels
from streamcalc.desk.downloads import TABLES
from streamcalc.history.api.clients import Clients
from streamcalc.history.api.names import Names
from streamcalc.history.api.viewers import WITHHELD, Viewer
from streamcalc.publish.descriptions import details, directory
from streamcalc.publish.encode import encode_levels
from streamcalc.publish.status.feed import StatusFeed
from tests.support.deriving import add_derived, add_parent, twice
from tests.support.engines import fed
from tests.support.records import close, intraday, notice
from tests.support.scenario import MON, at, index, member, trade
from tests.support.served_history import clients_file, records, served

SECRETS = re.compile("SECRET|hush|RARE")  # another client's index, its family and its member


def basic(token):
    return {"Authorization": "Basic " + base64.b64encode(f"anyone:{token}".encode()).decode()}


@pytest.fixture
async def api(tmp_path, scenario):
    """ann has OPEN, and CHILD but not its parent. That is SECRET, which bo has, and it is indicative."""
    add_parent(scenario, "open")
    scenario.add("hush", [member("A", 100, 10), member("RARE", 100, 10)], index=[index("SECRET")])
    add_derived(scenario, "child", twice("CHILD", "SECRET"))
    engine = fed(scenario, [trade(at(MON, "10:00"), symbol, 101) for symbol in "AB"])
    status, routers = StatusFeed(engine, "event"), []

    async def added_later(request):
        routers.append(request.app.router)
        return web.Response(text="SECRET")

    file = clients_file(tmp_path / "clients.toml", ann=["OPEN", "CHILD"], bo=["SECRET"])
    async with served(tmp_path, "desk-token", file, [web.get("/later", added_later)]) as server:
        for output in engine.cut(instant(at(MON, "10:00"))):
            status.note(output)
            if isinstance(output, DayOpened):
                server.publish(*directory(engine, output)[1])
            elif isinstance(output, Levels):
                server.publish(*encode_levels(output)[1], *details(engine, output)[1])
        server.desk.take(brief.payload for brief in (*status.due(), status.pulse()))
        for own in ("SECRET", "CHILD"):
            seq = (await server.get(f"/v1/indices/{own}", "desk-token")).json["latest"]["seq"]
            server.publish(
                notice(own, seq + 1, "its parent SECRET is held", date=str(MON)),
                close(own, seq + 2, "1.00", str(MON), 1, restated="by cy: hush was wrong"),
            )
        await server.get("/later", "desk-token")
        server.router, server.file = routers[0], file
        yield server


def every_request(router, index):
    """Each route and method of the server, asked about `index` in each way that any of them takes."""
    for route in router.routes():
        template = route.resource.canonical.replace("{id}", index).replace("{rest}", "/nothing")
        paths = {template.format(table=t, name=name) for t in TABLES for name in ("", "main.js")}
        queries = [{}, {"format": "csv"}, {"index": index, "after": 0}]
        if not template.startswith("/v1"):
            queries = [{"id": index, "symbol": symbol} for symbol in ("A", "R")]
        for path in paths:
            yield from ((route.method, f"{path}?{urlencode(query)}") for query in queries)


async def test_every_route_but_health_refuses_no_token_and_a_wrong_one(api):
    asked = list(every_request(api.router, "OPEN"))
    assert {"/later", "/api/board", "/v1/stream", "/"} < {path.partition("?")[0] for _, path in asked}
    for method, path in asked:
        for headers in ({}, {"Authorization": "Bearer ann-toke"}, basic("ann")):
            answer = await api.get(path, None, method, **headers)
            assert answer.status == (200 if path.startswith("/healthz") else 401), path


async def test_on_every_route_another_clients_index_is_as_one_that_does_not_exist(api):
    asked, told = (every_request(api.router, name) for name in ("SECRET", "NOSUCH")), set()
    for (method, secret), (_, unknown) in zip(*map(sorted, asked), strict=True):
        hidden, absent = [await api.get(path, "ann-token", method) for path in (secret, unknown)]
        assert hidden.status == absent.status, secret
        if not secret.startswith("/api/board"):  # which has the time
            assert hidden.text == absent.text.replace("NOSUCH", "SECRET"), secret
        if (await api.get(secret, "bo-token", method)).status == 200 != hidden.status:
            told.add(secret.partition("?")[0])
    assert {"/api/index", "/api/members.csv", "/v1/stream", "/v1/indices/SECRET/closes"} < told


async def test_no_answer_about_a_clients_own_indices_names_another(api):
    named = set()
    for own in ("OPEN", "CHILD"):
        for method, path in every_request(api.router, own):
            assert not SECRETS.search((await api.get(path, "ann-token", method)).text), path
            if SECRETS.search((await api.get(path, "desk-token", method)).text):
                named.add(path.partition("?")[0])
    assert {"/api/board", "/api/index", "/api/holders", "/api/closes.csv", "/later", "/v1/indices"} < named
    assert (await api.get("/later", "ann-token")).status == 403
    async with api.open("/v1/stream?index=CHILD&after=0", **basic("ann-token")) as response:
        last = (await api.rows("/v1/indices/CHILD/closes", "ann-token"))[-1]
        heard = await records(response, last["seq"])
    assert not SECRETS.search(json.dumps(heard))
    assert (heard[-2]["status"], heard[-2]["reason"], str(last["level"])) == ("held", WITHHELD, "1.00")


async def test_a_clients_board_has_its_own_rows_and_starts_again_when_they_change(api):
    async def board(last=None):
        query = f"?run={last['run']}&since={last['version']}" if last else ""
        answer = (await api.get("/api/board" + query, "ann-token")).json
        return answer, sorted(row["id"] for row in answer["rows"])

    assert (await api.get("/api/board", "desk-token")).json["attention"]["count"]
    first, rows = await board()
    assert (rows, first["attention"]["count"]) == (["CHILD", "OPEN"], 0)
    api.desk.take([intraday("OPEN", 9999, "2.00"), intraday("SECRET", 9999, "2.00")])
    second, rows = await board(first)
    assert (rows, second["run"]) == (["OPEN"], first["run"])
    clients_file(api.file, ann=["CHILD", "SECRET"])
    third, rows = await board(second)
    assert rows == ["CHILD", "SECRET"] and third["run"] != second["run"]
    panel = (await api.get("/api/index?id=CHILD", "ann-token")).json
    assert (panel["directory"]["parents"], panel["directory"]["terms"]["factor"]) == (["SECRET"], 2)


async def test_tokens_change_with_no_restart_and_a_broken_file_changes_nothing(api, caplog):
    async def statuses():
        return [(await api.get("/v1/indices/OPEN", token)).status for token in ("ann-token", "new-token")]

    caplog.set_level(logging.DEBUG, "streamcalc")
    entry = '[[client]]\nname = "ann"\nindices = ["OPEN"]\ntoken = '
    api.file.write_text(entry + '["ann-token", "new-token"]')
    assert await statuses() == [200, 200]
    api.file.write_text(entry + '"new-token"')
    assert await statuses() == [401, 200]
    api.file.write_text(entry + "ann-token")
    assert await statuses() == [401, 200]
    assert caplog.text.count("is not valid TOML (at line 4, column 9). The last good file stays") == 1
    assert "not valid TOML" in (await api.get("/api/board", "desk-token")).json["note"]
    assert not (await api.get("/api/board", "new-token")).json["note"]
    api.file.unlink()
    assert await statuses() == [401, 200]
    api.file.write_text("")
    assert await statuses() == [401, 401]
    assert not (await api.get("/api/board", "desk-token")).json["note"]
    assert "-token" not in caplog.text


async def test_with_clients_and_no_token_of_the_desks_nobody_sees_all(tmp_path):
    async with served(tmp_path, clients=clients_file(tmp_path / "clients.toml", ann=[])) as server:
        server.publish(intraday("A", 1, "1.00"))
        assert (await server.get("/api/board")).status == 401
        assert await server.rows("/v1/indices", "ann-token") == []


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ('token = "s3cret"', r"client\[2\].indices: is missing"),
        ('token = "s3cret x"\nindices = []', r"client\[2\].token: must be 1 to 512 ASCII"),
        ('token = ""\nindices = []', "token: must be"),
        ('token = "t"\nindices = "s3cret"', "indices: must be a list$"),
        ('token = "t"\nindices = ["A,s3cret"]', r"indices\[1\]: must be 1 to 128 letters"),
        ('token = "t"\nindices = []\ns3cret = 1', r"client\[2\]: has a key other than"),
        ('token = "t"\nindices = []\n[s3cret]', r"must begin with a line \[\[client\]\]"),
        ('token = "ann-token"\nindices = []', "bo has the same token as ann"),
        ('token = "s3cret-desk"\nindices = []', "bo has the same token as the desk"),
    ],
)
def test_a_mistake_is_named_and_no_token_is_shown(tmp_path, text, problem):
    file = clients_file(tmp_path / "clients.toml", ann=["A"])
    file.write_text(f'{file.read_text()}[[client]]\nname = "bo"\n{text}\n')
    with pytest.raises(InputError, match=problem) as raised:
        Clients(file, "s3cret-desk")
    assert not re.search("s3cret|ann-token", str(raised.value))


@pytest.mark.parametrize(
    ("text", "is_shown"),
    [
        ("its parent N50-TR is held", True),
        ("its parent N50 is held.", False),
        ("N50-TR-2X has no close", False),
        ("nifty is confirmed by ann", True),
        ("after my bank's review", True),
        ("(my bank index) is held", False),
        ("N500 is priced at 50", True),
    ],
)
def test_a_name_is_told_from_one_that_holds_it(text, is_shown):
    names = Names()
    for name, family in (("N50", "nifty"), ("N50-TR", "nifty"), ("N50-TR-2X", "my bank index")):
        names.add(name, family)
    assert Viewer(names, lambda: frozenset(["N50-TR"])).may_read(text) == is_shown
