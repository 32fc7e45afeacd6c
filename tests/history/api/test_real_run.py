"""A client of a real run: on one machine, and through `monitor` on either log. The market is synthetic."""

import asyncio
import json
from contextlib import ExitStack

import aiohttp
import pytest

from tests.support.desk_servers import monitor
from tests.support.live import line
from tests.support.processes import cli, free_port
from tests.support.scenario import FRI, MON, THU, TUE, WED, closes, index, member, through
from tests.support.served_history import Caller, clients_file, records


@pytest.mark.long
@pytest.mark.parametrize(
    ("which_log", "server"), [("embedded", "run"), ("embedded", "monitor"), ("kafka", "monitor")]
)
async def test_a_client_follows_a_week_and_its_stream_does_not_hold_up_a_stop(
    live, scenario, tmp_path, server
):
    scenario.add(members=[member("A", 100, 10)], index=[index("PR"), index("TR", "gross")])
    file, port = clients_file(tmp_path / "clients.toml", ann=["PR"]), free_port()
    async with asyncio.timeout(180), aiohttp.ClientSession() as session:
        with ExitStack() as servers:
            if server == "run":
                env = {"STREAMCALC_CLIENTS": str(file)}
                worker = live.worker(scenario.indices, "--http", f"127.0.0.1:{port}", env=env)
            else:
                worker = live.worker(scenario.indices)
                own = ("--history", tmp_path / "history.sqlite") if live.address else ()
                servers.enter_context(monitor(tmp_path, *live.options, *own, "--clients", file, port=port))
            api, got = Caller(f"http://127.0.0.1:{port}", session), []
            for n, day in enumerate((MON, TUE, WED, THU, FRI), 1):
                (events := tmp_path / f"{day}.jsonl").write_text(
                    "\n".join(map(line, [*closes(day, A=100 + n), through(day)]))
                )
                feeding = asyncio.create_task(asyncio.to_thread(cli, "feed", *live.options, events))
                while (await api.get("/v1/indices/PR", "ann-token")).status == 404:
                    await asyncio.sleep(0.1)
                while not got or (got[-1]["type"], got[-1]["date"]) != ("close", str(day)):
                    async with api.open(f"/v1/stream?index=PR&after={len(got)}", "ann-token") as response:
                        got += await records(response, 1)
                await feeding
            published = map(json.loads, await asyncio.to_thread(live.read, "levels"))
            assert got == [each for each in published if each["index"] == "PR"][: len(got)]
            levels = [row["level"] for row in await api.rows("/v1/indices/PR/closes", "ann-token")]
            assert levels == [1010, 1020, 1030, 1040, 1050]
            assert [row["index"] for row in await api.rows("/v1/indices", "ann-token")] == ["PR"]
            assert (await api.get("/metrics", "ann-token")).status == (403 if server == "run" else 404)
            open_stream = await api.open("/v1/stream?index=PR", "ann-token")
            live.stop(worker)
        assert await open_stream.read() == b"id: %d\n\n" % len(got)
