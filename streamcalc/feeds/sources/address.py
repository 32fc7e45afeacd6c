"""The source that `--from` names. No error quotes a URL, which may hold a secret."""

import re
import ssl
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import SplitResult, parse_qsl, unquote, urlsplit

from streamcalc.core.errors import InputError
from streamcalc.feeds.secrets import Secrets
from streamcalc.feeds.sources.lines import FileSource, PipeSource
from streamcalc.feeds.sources.source import Source
from streamcalc.formats.files.encodings import read_text
from streamcalc.formats.files.read_options import AS_WRITTEN, Reading

if TYPE_CHECKING:
    from streamcalc.feeds.sources.websocket import Endpoint
    from streamcalc.logs.kafka.client.connection import Kafka

_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*)://([^/?#]*)(.*)", re.S)
_HEADER = re.compile(r"([\w!#$%&'*+.^`|~-]+):[ \t]*([\t -~]*)", re.A)
_SCHEMES = "kafka://, mqtt://, mqtts://, ws:// or wss://"
_OAUTH_FORM = (
    "--from: must be kafka://CLIENT:SECRET@HOST:PORT/TOPIC?sasl=OAUTHBEARER&token_url=URL, "
    "and may add &tls=true, &scope=SCOPE, &extension=NAME=VALUE, or &secret_file=FILE in place of :SECRET"
)


@dataclass(frozen=True)
class SourceOptions:
    address: str
    headers: Sequence[str] = ()
    subscriptions: Sequence[str] = ()  # a message, or @FILE
    ca_file: Path | None = None


def open_source(
    options: SourceOptions, secrets: Secrets, reading: Reading = AS_WRITTEN, ours: "Kafka | None" = None
) -> Source:
    """A topic on the brokers of `ours` is read with their TLS and SASL settings. Raises InputError."""
    source = _open(options, secrets, reading, ours)
    source.identity = identity_of(options)
    return source


def identity_of(options: SourceOptions) -> str:
    return "\n".join([options.address.partition("?")[0], *options.subscriptions])


def _open(options: SourceOptions, secrets: Secrets, reading: Reading, ours: "Kafka | None") -> Source:
    url = _URL.fullmatch(options.address)
    scheme = url[1].lower() if url else ""
    if (options.headers or options.subscriptions) and scheme not in ("ws", "wss"):
        raise InputError("--header and --subscribe are for a ws:// or wss:// source")
    if options.ca_file and scheme not in ("wss", "mqtts", "kafka"):
        raise InputError("--source-ca is for a wss://, mqtts:// or kafka:// source")
    if not url:
        return _lines(options.address, reading)
    if scheme in ("ws", "wss"):
        from streamcalc.feeds.sources.websocket import WebsocketSource

        endpoint = endpoint_of(options, secrets)
        return WebsocketSource(endpoint.name(secrets), secrets, endpoint)
    authority, rest = _filled(url, secrets)
    login, _, servers = authority.rpartition("@")
    username, _, password = map(unquote, login.partition(":"))
    if scheme in ("mqtt", "mqtts"):
        return _mqtt(
            f"{scheme}://{authority}", unquote(rest[1:]) if rest[:1] == "/" else "", options, secrets
        )
    if scheme == "kafka":
        return _kafka(servers, rest, (username, password), options, secrets, ours)
    raise InputError(f"--from: must be a file, -, or a URL that begins with {_SCHEMES}")


def _filled(url: re.Match[str], secrets: Secrets) -> tuple[str, str]:
    """Its authority, and what follows that."""
    authority, rest = (secrets.filled(part, "--from", in_url=True) for part in url.groups()[1:])
    secrets.add(unquote(authority.rpartition("@")[0].partition(":")[2]))
    return authority, rest


def _lines(name: str, reading: Reading) -> Source:
    if name == "-":
        return PipeSource()
    try:
        path = Path(name)
        if path.is_file():
            return FileSource(path, reading)
        if path.exists() and not path.is_dir():
            return PipeSource(path)
    except (OSError, ValueError):
        pass
    # A mistyped URL comes here too.
    shown = "what it names" if re.search(r"[?@=]|:/", name) else name
    raise InputError(f"--from: {shown} is no file, nor a URL that begins with {_SCHEMES}")


def _split(url: str) -> SplitResult:
    try:
        parts = urlsplit(url)
        if parts.hostname and parts.hostname.encode("idna") and parts.port != 0 and url.isprintable():
            return parts
    except ValueError:
        pass
    raise InputError("--from: must be ws://HOST[:PORT][/PATH], or wss:// for TLS")


def endpoint_of(options: SourceOptions, secrets: Secrets) -> "Endpoint":
    """Raises InputError."""
    from streamcalc.feeds.sources.websocket import Endpoint

    found = _URL.fullmatch(options.address)
    if not found or found[1].lower() not in ("ws", "wss"):
        raise InputError("--from: with --login, it must be ws://HOST[:PORT][/PATH], or wss:// for TLS")
    url = f"{found[1].lower()}://{''.join(_filled(found, secrets))}"
    parts, headers = _split(url), []
    for given in options.headers:
        if not (header := _HEADER.fullmatch(secrets.filled(given, "--header"))):
            raise InputError("--header: must be 'Name: value', on one line of ASCII")
        headers.append((header[1], header[2]))
    if "@" in parts.netloc and any(name.lower() == "authorization" for name, _ in headers):
        raise InputError("--header: Authorization cannot go with a user and password in --from")
    words = [word for _, value in headers for word in re.split(r"[ :=;]", value)]
    for word in (*words, *(value for _, value in parse_qsl(parts.query))):
        secrets.add(word if len(word) >= Secrets.KEY_LENGTH else None)
    texts = (read_text(Path(t[1:])).strip() if t.startswith("@") else t for t in options.subscriptions)
    subscriptions = [secrets.filled(text, "--subscribe") for text in texts]
    try:
        tls = ssl.create_default_context(cafile=options.ca_file) if options.ca_file else None
    except OSError as error:
        raise InputError(f"--source-ca: cannot load {options.ca_file}: {error.strerror}") from None
    return Endpoint(url, headers, subscriptions, tls)


def _mqtt(broker: str, topic: str, options: SourceOptions, secrets: Secrets) -> Source:
    from streamcalc.feeds.sources.mqtt_topic import MqttSource
    from streamcalc.publish.mqtt import MqttAddress

    try:
        address = MqttAddress.from_url(broker, ca_file=options.ca_file)
    except InputError as error:
        problem = str(error).replace("--mqtt-ca", "--source-ca").replace("--mqtt-username", "a user")
        raise InputError(problem.replace("--mqtt:", "--from:").replace("[:PORT]", "[:PORT]/TOPIC")) from None
    return MqttSource(address, topic, secrets)


def _oauth(query: str, settings: dict[str, str], login: tuple[str, str], secrets: Secrets) -> dict[str, Any]:
    """Kafka's arguments for OAUTHBEARER, which it takes out of `settings`."""
    file, _ = settings.pop("secret_file", None), settings.pop("extension", None)
    secrets.add(secret := read_text(Path(file)).strip() if file else login[1])
    return {
        "token_url": settings.pop("token_url", None),
        "client_id": login[0],
        "client_secret": secret,
        "scope": settings.pop("scope", None),
        "extensions": dict(each.partition("=")[::2] for key, each in parse_qsl(query) if key == "extension"),
    }


def _kafka(
    servers: str,
    rest: str,
    login: tuple[str, str],
    options: SourceOptions,
    secrets: Secrets,
    ours: "Kafka | None",
) -> Source:
    from streamcalc.feeds.sources.kafka_topic import KafkaSource
    from streamcalc.logs.kafka.client.connection import Kafka

    topic, _, query = rest.removeprefix("/").partition("?")
    settings = dict(parse_qsl(query, keep_blank_values=True))
    sasl, tls = settings.pop("sasl", "PLAIN" if login[0] else "").upper(), settings.pop("tls", "false")
    malformed = InputError(
        "--from: must be kafka://[USER:PASSWORD@]HOST:PORT/TOPIC, and may end ?tls=true&sasl=SCRAM-SHA-256"
    )
    oauth = _oauth(query, settings, login, secrets) if sasl == "OAUTHBEARER" else None
    if settings or tls not in ("true", "false") or not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", topic):
        raise InputError(_OAUTH_FORM) if oauth else malformed
    try:
        if ours and ours.servers == servers and not (query or login[0]):
            kafka = replace(ours, ca_file=options.ca_file or ours.ca_file)
        else:
            kafka = Kafka(servers, tls=tls == "true", ca_file=options.ca_file)
            user = oauth or {"username": login[0] or None, "password": login[1] or None}
            kafka = replace(kafka, sasl=sasl or None, **user)
    except InputError:
        raise InputError(_OAUTH_FORM) if oauth else malformed from None
    if ours and ours.servers == servers and topic in map(ours.topic, ("ticks", "fx", "events", "rejects")):
        raise InputError(f"--from: {topic} is a topic that ingest writes; name the vendor's")
    return KafkaSource(kafka, topic, secrets)
