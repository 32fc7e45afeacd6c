"""SASL OAUTHBEARER, by OAuth's client credentials. No message here holds a secret or a token."""

import asyncio
import base64
import http.client
import json
import logging
import math
import re
import ssl
import threading
import time
import urllib.request
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote_plus, urlencode, urlsplit

from aiokafka.abc import AbstractTokenProvider
from aiokafka.conn import AIOKafkaConnection, OAuthAuthenticator
from aiokafka.errors import KafkaError, SaslAuthenticationFailed

from streamcalc.core.errors import InputError
from streamcalc.host_clock import CLOCK

logger = logging.getLogger(__name__)

_ANSWER_SECONDS = 5
_RETRY_SECONDS = 3
_RENEWED_AT = 0.7  # of a token's life
_USUAL_LIFE = 300  # seconds, if neither the answer nor the token says
_FRESH_SECONDS = 10  # a broker that refuses so new a token would refuse the next
_MOST_BYTES = 1 << 20
# RFC 6749, section 5.2. Nothing else of an answer is shown, since it may echo the secret.
_CAUSES = (
    "invalid_request invalid_client invalid_grant unauthorized_client unsupported_grant_type invalid_scope"
)


class NoToken(KafkaError):  # type: ignore[misc]
    """A KafkaError, so that aiokafka takes it for a failed connection. If `is_final`, no retry mends it."""

    def __init__(self, words: str, *, is_final: bool) -> None:
        super().__init__(words)
        self.words, self.is_final = words, is_final


@dataclass(frozen=True)
class ClientCredentials:
    url: str
    client_id: str
    secret: str = field(repr=False)
    scope: str | None = None
    extensions: tuple[tuple[str, str], ...] = ()
    ca_file: Path | None = None

    def __post_init__(self) -> None:
        if not _is_plain_url(self.url):
            raise InputError("--kafka-token-url: must be https://HOST[:PORT]/PATH, with no user or password")
        for name, value in self.extensions:  # RFC 7628, section 3.1
            if name == "auth" or not (re.fullmatch("[A-Za-z]+", name) and re.fullmatch("[ -~]+", value)):
                raise InputError("--kafka-extension: must be NAME=VALUE, such as logicalCluster=lkc-abc123")

    @property
    def endpoint(self) -> str:
        return f"the token endpoint {self.url.partition('?')[0]}"


def _is_plain_url(url: str) -> bool:
    with suppress(ValueError):
        parts = urlsplit(url)
        has_host = bool(parts.hostname and parts.hostname.encode("idna")) and parts.port != 0
        return has_host and "@" not in parts.netloc and bool(re.fullmatch("(?i)https?://[!-~]+", url))
    return False


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """One token at a time, for every connection, thread and event loop."""

    def __init__(self, credentials: ClientCredentials) -> None:
        self._credentials = credentials
        self.count = 0  # of the tokens got so far
        self._token = ""
        self._got_at = self._ask_at = self._expires_at = -math.inf
        self._failure: NoToken | None = None
        self._lock = threading.Lock()

    def extensions(self) -> dict[str, str]:
        return dict(self._credentials.extensions)

    async def token(self) -> str:
        if time.monotonic() >= self._expires_at:
            await asyncio.to_thread(self._renew)
            if failure := self._failure:
                raise NoToken(failure.words, is_final=failure.is_final)
        return self._token

    async def keep_renewed(self) -> None:
        while True:
            await asyncio.sleep(min(1, max(0.1, self._ask_at - time.monotonic())))
            if time.monotonic() >= self._ask_at:
                await asyncio.to_thread(self._renew)

    def refused(self) -> KafkaError:
        """The broker's keys may have changed since an older token was issued, so that one is replaced."""
        if time.monotonic() - self._got_at < _FRESH_SECONDS:
            return SaslAuthenticationFailed()
        self._ask_at = self._expires_at = -math.inf
        return NoToken("Kafka no longer takes our token", is_final=False)

    def _renew(self) -> None:
        with self._lock:
            if (asked_at := time.monotonic()) < self._ask_at:
                return
            try:
                self._token, life = _new_token(self._credentials)
            except NoToken as failure:
                if self.count and not (self._failure and self._failure.words == failure.words):
                    logger.warning("Kafka's token is not renewed: %s; trying again", failure.words)
                self._failure, self._ask_at = failure, time.monotonic() + _RETRY_SECONDS
            else:
                self._failure, self._got_at, self.count = None, time.monotonic(), self.count + 1
                self._ask_at, self._expires_at = asked_at + life * _RENEWED_AT, asked_at + life * 0.9


@cache
def tokens_of(credentials: ClientCredentials) -> Tokens:
    return Tokens(credentials)


def _new_token(credentials: ClientCredentials) -> tuple[str, float]:
    """With its life in seconds. Every endpoint should take the secret in a header, but some want the form."""
    form = {"grant_type": "client_credentials"} | ({"scope": credentials.scope} if credentials.scope else {})
    login = ":".join(
        quote_plus(each, errors="replace") for each in (credentials.client_id, credentials.secret)
    )
    status, answer = _post(
        credentials, form, {"Authorization": f"Basic {base64.b64encode(login.encode()).decode()}"}
    )
    if status in (400, 401) and answer.get("error") != "invalid_scope":
        in_form = {"client_id": credentials.client_id, "client_secret": credentials.secret}
        status, answer = _post(credentials, form | in_form, {})
    token, endpoint = answer.get("access_token"), credentials.endpoint
    if status == 200 and isinstance(token, str) and re.fullmatch("[!-~]+", token):
        return token, _life(token, answer.get("expires_in"))
    if status >= 500 or status in (408, 429):
        raise NoToken(f"{endpoint} answered HTTP {status}", is_final=False)
    if status >= 400:
        cause = f", {answer['error']}" if answer.get("error") in _CAUSES.split() else ""
        raise NoToken(
            f"{endpoint} refused the client {credentials.client_id} (HTTP {status}{cause})", is_final=True
        )
    problem = "redirects, and the secret is sent nowhere else" if status >= 300 else "gave no access_token"
    raise NoToken(f"{endpoint} {problem}; check its URL", is_final=True)


def _post(
    credentials: ClientCredentials, form: dict[str, str], headers: dict[str, str]
) -> tuple[int, dict[str, Any]]:
    request = urllib.request.Request(
        credentials.url, urlencode(form, errors="replace").encode(), headers | {"Accept": "application/json"}
    )
    try:
        with _opener(credentials).open(request, timeout=_ANSWER_SECONDS) as response:
            status, body = response.status, response.read(_MOST_BYTES)
    except (OSError, http.client.HTTPException) as error:
        cause = getattr(error, "reason", error)
        if isinstance(cause, ssl.SSLCertVerificationError):
            words = f"{credentials.endpoint} is not trusted ({cause.verify_message}); see --kafka-ca"
            raise NoToken(words, is_final=True) from None
        why = getattr(cause, "strerror", None) or "no answer"
        raise NoToken(f"cannot reach {credentials.endpoint}: {why}", is_final=False) from None
    return status, _json_object(body)


def _opener(credentials: ClientCredentials) -> urllib.request.OpenerDirector:
    """It has no handler for redirects, and uses a proxy only where TLS hides the secret from it."""
    tls, opener = ssl.create_default_context(), urllib.request.OpenerDirector()
    if credentials.ca_file:
        tls.load_verify_locations(credentials.ca_file)
    proxies = {scheme: proxy for scheme, proxy in urllib.request.getproxies().items() if scheme == "https"}
    opener.add_handler(urllib.request.ProxyHandler(proxies))
    opener.add_handler(urllib.request.HTTPHandler())
    opener.add_handler(urllib.request.HTTPSHandler(context=tls))
    return opener


def _json_object(text: bytes) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(found := json.loads(text), dict):
            return found
    return {}


def _life(token: str, expires_in: Any) -> float:
    """The broker goes by the `exp` of a JWT, if that comes sooner."""
    lives = []
    with suppress(ValueError, TypeError, OverflowError):
        lives.append(float(expires_in))
    with suppress(ValueError, TypeError, OverflowError, LookupError):
        lives.append(
            _json_object(base64.urlsafe_b64decode(token.split(".")[1] + "=="))["exp"] - CLOCK.seconds()
        )
    return max(1, min((life for life in lives if 0 < life < math.inf), default=_USUAL_LIFE))


class _Authenticator(OAuthAuthenticator):  # type: ignore[misc]
    async def step(self, payload: bytes | None) -> Any:
        if payload:  # the broker says nothing to a token that it takes
            raise self._sasl_oauth_token_provider.refused()
        return await super().step(payload)


class Connection(AIOKafkaConnection):  # type: ignore[misc]
    """aiokafka's own does not read the refusal of a token, and only finds itself cut off."""

    def authenticator_oauth(self) -> _Authenticator:
        return _Authenticator(sasl_oauth_token_provider=self._sasl_oauth_token_provider)


def _holds_no_login(record: logging.LogRecord) -> bool:
    return not any(type(each).__name__.startswith("SaslAuthenticateRequest") for each in record.args or ())


logging.getLogger("aiokafka.conn").addFilter(_holds_no_login)  # at DEBUG it logs every request whole
