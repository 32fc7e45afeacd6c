"""The source under `--login`: as many connections to a vendor as the wanted instruments take."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit
from uuid import uuid4

from streamcalc.feeds.brokers.broker import Broker
from streamcalc.feeds.brokers.connection import Account, Connection
from streamcalc.feeds.brokers.login_file import LoginFile
from streamcalc.feeds.brokers.shares import Shares
from streamcalc.feeds.needs.wanted import Wanted
from streamcalc.feeds.secrets import Secrets
from streamcalc.feeds.sources.address import SourceOptions, endpoint_of, identity_of
from streamcalc.feeds.sources.inbox import Inbox
from streamcalc.feeds.sources.source import Source

log = logging.getLogger(__name__)

_MOST_NAMED = 10


class BrokerSource(Source):
    """`options` has the vendor's address unless `--from` gave another. Raises InputError."""

    has_login = True

    def __init__(
        self,
        kind: type[Broker],
        login: Path,
        options: SourceOptions,
        secrets: Secrets,
        wanted: Wanted,
        *,
        quotes: bool = False,
    ) -> None:
        self._broker, self._wanted = kind(quotes=quotes), wanted
        self._file = LoginFile(login, kind.keys, secrets)
        self._account = Account(partial(kind, quotes=quotes), self._file, secrets, self._set_limit)
        self._endpoint = endpoint_of(options, secrets)
        self.name, self.identity = self._endpoint.name(secrets), identity_of(options)
        self._has_own_path = options.address != kind.address and bool(urlsplit(self._endpoint.url).path[1:])
        self._room = self._broker.most_instruments
        self._shares: dict[str, Shares] = defaultdict(Shares)  # by path
        self._connections: dict[tuple[str, int], Connection] = {}
        self._unserved: dict[str, str] = {}
        self._inboxes: list[Inbox] = []
        self._run = uuid4().hex[:4]

    @property
    def further_inboxes(self) -> Sequence[Inbox]:
        return self._inboxes[1:]

    def troubles(self) -> dict[str, str]:
        found = dict(self._unserved)
        for connection in self._connections.values():
            if connection.refusal:
                found["login_refused"] = connection.refusal
            if connection.error:
                found["vendor_error"] = f"{self._broker.title} reports an error: {connection.error}"
        return found | ({"login_file": self._file.problem} if self._file.problem else {})

    async def fill(self, inbox: Inbox) -> None:
        self._first, tokens = inbox, self._wanted.tokens
        try:
            async with asyncio.TaskGroup() as self._tasks:
                while True:
                    self._share_out()
                    tokens = await self._wanted.other_than(tokens)
        except ExceptionGroup as group:
            raise group.exceptions[0] from None

    def _set_limit(self, most: int) -> None:
        self._room = most
        self._share_out()

    def _share_out(self) -> None:
        broker, tokens = self._broker, self._wanted.tokens
        by_path: dict[str, list[str]] = {path: [] for path in self._shares}
        for token in filter(broker.token.fullmatch, tokens):
            by_path.setdefault(self._path_of(token), []).append(token)
        shares = {
            (path, n): share
            for path, own in by_path.items()
            for n, share in enumerate(self._shares[path].deal(own, self._room, broker.most_connections))
            if share or (path, n) in self._connections
        }
        is_divided = any(n for _, n in shares)
        if not shares and not self._connections:  # the login can be tried meanwhile
            shares = {(self._path_of(""), 0): []}
        for (path, n), share in shares.items():
            connection = self._connections.get((path, n)) or self._connect(path, n, is_divided=is_divided)
            connection.share.replace(share)
        served = {token for share in shares.values() for token in share}
        self._note_unserved([token for token in tokens if token not in served], len(served))

    def _path_of(self, token: str) -> str:
        if self._has_own_path:
            return urlsplit(self._endpoint.url).path
        return self._broker.path_of(token) or urlsplit(self._broker.address).path

    def _connect(self, path: str, n: int, *, is_divided: bool) -> Connection:
        """Each is a feed of its own to the calculator, which so knows whose prices a break has cost.

        The next run may divide the instruments otherwise, and must not vouch for those that have moved.
        So connections that divide them are named for this run alone.
        """
        inbox = Inbox() if self._inboxes else self._first
        cluster = "" if path == self._path_of("") else path.replace("/", "-")
        inbox.label = cluster + (f"-{self._run}-{n + 1}" if is_divided else "")
        name = f"{self.name}{path if cluster else ''}{f' (connection {n + 1})' if is_divided else ''}"
        url = urlsplit(self._endpoint.url)._replace(path=path).geturl()
        connection = Connection(name, replace(self._endpoint, url=url), self._account)
        self._connections[path, n] = connection
        self._inboxes.append(inbox)
        self._tasks.create_task(connection.fill(inbox))
        return connection

    def _note_unserved(self, tokens: Sequence[str], served: int) -> None:
        broker, found = self._broker, {}
        if over := [token for token in tokens if broker.token.fullmatch(token)]:
            found["over_limit"] = (
                f"{served + len(over):,} instruments are needed, and {broker.title}'s limit is {served:,}; "
                f"members come first, and these are not subscribed to: {_some(over)}"
            )
        if odd := [token for token in tokens if not broker.token.fullmatch(token)]:
            found["no_token"] = (
                f"{broker.title}'s tokens look like {broker.example}, so these are not subscribed to: "
                f"{_some(odd)}; give its list of instruments as --symbols"
            )
        for cause, trouble in found.items():
            if trouble != self._unserved.get(cause):
                log.warning("%s", trouble)
        self._unserved = found


def _some(tokens: Sequence[str]) -> str:
    more = len(tokens) - _MOST_NAMED
    return ", ".join(tokens[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")
