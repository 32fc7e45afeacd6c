"""A desk and a history behind a real server, with a caller that holds each answer to the description."""

import json
import re
from contextlib import asynccontextmanager, closing
from decimal import Decimal
from typing import Any, NamedTuple

import aiohttp
from jsonschema import Draft202012Validator

from streamcalc.desk.server import Desk, serve
from streamcalc.history.api.clients import Clients
from streamcalc.history.api.description import description
from streamcalc.history.shared import SharedHistory
from streamcalc.history.store.writing import Writer


class Answer(NamedTuple):
    status: int
    headers: Any
    text: str

    @property
    def json(self):
        return json.loads(self.text, parse_float=Decimal)


def conforms(value, schema):
    whole = schema | {"components": description()["components"]}
    Draft202012Validator(whole, format_checker=Draft202012Validator.FORMAT_CHECKER).validate(value)


def _responses(path):
    for template, item in description()["paths"].items():
        if re.fullmatch(template.replace("{id}", "[^/]+"), path):
            return item["get"]["responses"]
    return None


def _check(method, path, answer):
    responses, kind = _responses(path), answer.headers["Content-Type"].partition(";")[0]
    if method != "GET" or not responses:
        assert 400 <= answer.status < 500
        conforms(json.loads(answer.text), {"$ref": "#/components/schemas/Error"})
        return
    schema = responses[str(answer.status)]["content"][kind]["schema"]
    if kind == "text/csv":
        assert schema["description"].endswith(" " + answer.text.partition("\n")[0])
    else:
        conforms(json.loads(answer.text), schema)


class Caller:
    def __init__(self, url, session):
        self.url, self.session = url.rstrip("/"), session

    def open(self, path, token=None, method="GET", **headers):
        headers |= {"Authorization": f"Bearer {token}"} if token else {}
        return self.session.request(method, path if "://" in path else self.url + path, headers=headers)

    async def get(self, path, token=None, method="GET", **headers):
        """A stream that opens is closed unread."""
        async with self.open(path, token, method, **headers) as response:
            if response.content_type == "text/event-stream":
                return Answer(response.status, response.headers, "")
            answer = Answer(response.status, response.headers, await response.text())
        if response.url.path.startswith("/v1") and method != "HEAD":
            _check(method, response.url.path, answer)
        return answer

    async def rows(self, path, token=None):
        """Of every page."""
        rows = []
        while path:
            answer = await self.get(path, token)
            assert answer.status == 200, answer.text
            rows, path = rows + answer.json["data"], answer.json["next"]
        return rows


async def events(response):
    """Each as its fields. A comment has the field ""."""
    assert response.status == 200
    while block := (await response.content.readuntil(b"\n\n")).decode():
        yield dict(line.split(": ", 1) for line in block.strip().split("\n"))


async def records(response, count):
    found = []
    schema = _responses("/v1/stream")["200"]["content"]["text/event-stream"]["x-data"]
    async for event in events(response):
        if "data" in event:
            record = json.loads(event["data"])
            assert int(event["id"]) == record["seq"]
            if not found:
                conforms(record, schema)
            if len(found := [*found, record]) == count:
                break
    return found


class Served(Caller):
    def publish(self, *payloads):
        """As the desk's subscription and the history's keeper would take them."""
        self.desk.take(payloads)
        with self.writer.transaction():
            self.writer.add_levels(payloads)
            self.writer.add(payloads)
        self.history.announce(self.writer.moved)


@asynccontextmanager
async def served(folder, token=None, clients=None, routes=()):
    path, desk = folder / "history.sqlite", Desk()
    clients = clients and Clients(clients, token)
    with closing(Writer(path)) as writer, closing(SharedHistory(path)) as history:
        async with (
            serve(desk, "127.0.0.1", 0, token, routes, clients=clients, history=history) as url,
            aiohttp.ClientSession(
                connector=aiohttp.TCPConnector(limit=0), timeout=aiohttp.ClientTimeout(60)
            ) as session,
        ):
            server = Served(url, session)
            server.desk, server.writer, server.history = desk, writer, history
            yield server


def clients_file(path, **indices):
    """A client's token is its name with `-token`."""
    entries = (
        f'[[client]]\nname = "{name}"\ntoken = "{name}-token"\nindices = {json.dumps(own)}\n'
        for name, own in indices.items()
    )
    path.write_text("\n".join(entries))
    return path
