"""Writes the parts of the manual that come from the code: `make docs`."""

import re
from decimal import Decimal
from enum import EnumType
from pathlib import Path
from typing import get_args

import msgspec.inspect as kinds
import typer

from streamcalc import Kafka
from streamcalc.cli.app import app
from streamcalc.core import limits
from streamcalc.core.model import events
from streamcalc.core.model.action_terms import KnownTerms
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.field_rules import Name
from streamcalc.formats.events import wire
from streamcalc.formats.stored import archive
from streamcalc.formats.stored.journal import CHECKPOINT, ENTRY
from streamcalc.formats.stored.versions import STATE
from streamcalc.history.api import limits as api_limits
from streamcalc.history.api.routes import ROUTES
from streamcalc.history.store import tables as history_tables
from streamcalc.logs.embedded import database
from streamcalc.logs.kafka.topics import configured
from streamcalc.logs.topics import input_topics, output_topics
from streamcalc.publish.json_schemas import schemas
from streamcalc.run.health.http_limits import HttpLimits
from streamcalc.run.health.metrics import Metrics
from tests.support.processes import ROOT

PAGES = sorted((ROOT / "docs").rglob("*.md"))
_MARKED = re.compile(r"(?s)(<!-- generated: (.+?) -->\n).*?(<!-- end -->)")
_NAME = get_args(Name)[1].description
_VALUES = {int: "N", float: "NUMBER", Path: "PATH"}
_SHARED = (
    "Where the run is",
    "MQTT",
    "Where a table is ambiguous",
)  # panels of options that many commands share


def table(head, rows):
    def line(cells):
        return "| " + " | ".join(" ".join(str(cell).split()).replace("|", "\\|") for cell in cells) + " |\n"

    return line(head) + "|---" * len(head) + "|\n" + "".join(map(line, rows))


def code(names):
    return ", ".join(f"`{name}`" for name in names)


def _parameter(parameter):
    name, kind = parameter.metavar or parameter.name.upper(), parameter.type_descriptor.annotation
    if parameter.param_type_name == "option":
        value = "|".join(kind) if isinstance(kind, EnumType) else _VALUES.get(kind, "TEXT")
        name = parameter.opts[0] + ("" if parameter.is_flag else f" {parameter.metavar or value}")
    default = getattr(parameter.default, "value", parameter.default)
    notes = "Required." if parameter.required else f"Default: `{default}`." if default else ""
    return f"`{name}`" + " †" * bool(parameter.envvar), f"{parameter.help or ''} {notes}"


def commands():
    def leaves(group, path):
        for name, command in sorted(group.commands.items()):
            yield from (
                leaves(command, [*path, name]) if hasattr(command, "commands") else [([*path, name], command)]
            )

    text, shared = [], {panel: {} for panel in _SHARED}
    for path, command in leaves(typer.main.get_command(app), []):
        own, panels = [], {}
        for parameter in command.params:
            if (panel := getattr(parameter, "rich_help_panel", None)) in shared:
                shared[panel].setdefault(parameter.opts[0], _parameter(parameter))
                panels[f"[{panel}](#{panel.lower().replace(' ', '-')})"] = None
            else:
                own.append(_parameter(parameter))
        text.append(f"## {' '.join(path)}\n\n{' '.join(command.help.split())}\n")
        text += [table(("Takes", "Meaning"), own)] * bool(own)
        text += [f"Also the options under: {', '.join(panels)}.\n"] * bool(panels)
    text += [
        f"## {panel}\n\n{table(('Takes', 'Meaning'), rows.values())}"
        for panel, rows in shared.items()
        if rows
    ]
    return "\n".join(text)


def _must_be(kind):
    match kind:
        case kinds.Metadata(extra_json_schema={"description": rule}):
            return "a name" if rule == _NAME else rule
        case kinds.Metadata():
            return _must_be(kind.type)
        case kinds.LiteralType():
            return " or ".join(f"`{value}`" for value in kind.values)
        case kinds.UnionType():
            return "; or ".join(_must_be(each) for each in kind.types if not isinstance(each, kinds.NoneType))
        case kinds.DictType():
            return f"a table (keys: {_must_be(kind.key_type)}; values: {_must_be(kind.value_type)})"
        case kinds.TupleType():
            return f"a list of {len(kind.item_types)}, each {_must_be(kind.item_types[0])}"
        case kinds.CollectionType():
            return f"a list, each {_must_be(kind.item_type)}"
    return {kinds.BoolType: "`true` or `false`", kinds.DateType: "a date", kinds.StrType: "text"}[type(kind)]


def _keys(struct, prefix=""):
    for field in struct.fields:
        inner = getattr(field.type, "item_type", None) or getattr(field.type, "types", [field.type])[0]
        if isinstance(inner, kinds.StructType):
            yield from _keys(inner, f"{prefix}{field.encode_name}.")
        elif field.name != "review":
            plain = isinstance(field.default, str | int | Decimal)
            default = "required" if field.required else f"`{str(field.default).lower()}`" if plain else ""
            yield f"`{prefix}{field.encode_name}`", _must_be(field.type), default


def _fields(*structs):
    fields = [field for each in structs for field in kinds.type_info(each).fields if field.name != "ts"]
    return (code(f.encode_name for f in fields if f.required is wanted) for wanted in (True, False))


def input_events():
    rare = (events.Settlement, events.Fixing, events.Rebalance, events.Hold, events.Resume)
    tagged = (*get_args(wire.Tick), *rare, events.Override, events.Confirm)
    rows = [(f"`{each.__struct_config__.tag}`", *_fields(each)) for each in tagged]
    needed, optional = _fields(wire.ActionHead, wire.ActionNotes)
    return table(
        ("`type`", "Needs, beside `ts`", "May have"),
        [*rows, ("`action`", f"{needed}, and its terms", optional)],
    )


def actions():
    rows = [(f"`{each.__struct_config__.tag}`", *_fields(each)) for each in get_args(KnownTerms)]
    return table(("`action`", "Needs", "May have"), rows)


def records():
    rows = {}
    for topic, schema in schemas().items():
        for name, record in schema["$defs"].items() if topic != "input" else ():
            needed = record.get("required", [])
            own = (
                [field for field in record["properties"] if field in needed],
                record["properties"].keys() - needed,
            )
            rows[name] = f"`P.{topic}`", name, code(own[0]), code(sorted(own[1]))
    return table(("Topic", "Record, or part of one", "Always has", "May have"), rows.values())


def metrics():
    of_ours = (each for each in vars(Metrics()).values() if hasattr(each, "_labelnames"))
    rows = [
        (
            f"`{each._name}{'_total' * (each._type == 'counter')}`",
            ", ".join(each._labelnames),
            each._documentation,
        )
        for each in of_ours
    ]
    return table(("Metric", "Labels", "Meaning"), rows)


def topics():
    kafka, counts = Kafka("kafka:9092", "P"), {1: "1", 2: "`--partitions`", 3: "`--shards`"}

    def kept(settings):
        if settings["cleanup.policy"] == "compact":
            return "Compacted"
        return f"{(days := int(settings['retention.ms']) // 86_400_000)} day{'s' * (days > 1)}"

    wanted = configured(input_topics(kafka, 2) | output_topics(kafka, 2, 3))
    return table(
        ("Topic", "Partitions", "Kept"), [(f"`{t}`", counts[n], kept(s)) for t, (n, s) in wanted.items()]
    )


def bounds():
    ahead = f"{limits.MAX_CLOCK_SECONDS // 60} minutes for a tick; else {limits.MAX_HOURS_AHEAD} hours"
    rows = [
        ("A record or line", f"{limits.MAX_RECORD_BYTES >> 20} MiB", "Rejected"),
        ("A frame", f"{limits.MAX_FRAME_ROWS:,} rows", "Rejected"),
        ("A price, rate, size or share count", f"{limits.SMALLEST:g} to {limits.LARGEST:g}", "Rejected"),
        ("A symbol or id", f"{limits.MAX_NAME} characters", "Rejected"),
        (
            "Symbols and pairs",
            f"{limits.MAX_SYMBOLS:,}",
            "New ones' ticks are rejected, but never a member's",
        ),
        ("The events of a file for `send`", f"{limits.MAX_SENT_EVENTS:,}", "Refused; `feed` takes any"),
        ("One contract's trades in a day", f"{limits.MAX_TRADES_A_DAY:,}", "The family is held"),
        ("A time", "1980 to 2199", "Rejected, and it cannot move the clock"),
        (
            "A gap in event time, in a replay or under the event clock",
            f"{limits.MAX_GAP_DAYS} days",
            "Rejected",
        ),
        ("A `ts` ahead of its arrival, under the wall clock", ahead, "Rejected"),
        (
            "The age of a price that no index holds",
            f"{limits.PRICE_DAYS} days",
            "An entrant needs its own `price`",
        ),
        (
            "The age of a close for which a late price is noticed",
            f"{limits.LATE_DAYS} days",
            "`status` does not show it",
        ),
        ("Live feeds that report", f"{limits.MAX_FEEDS}", "The one heard longest ago is forgotten"),
        ("The age of an action or a rebalance", f"{limits.REMEMBER_DAYS} days", "It cannot be corrected"),
    ]
    return table(("What", "Limit", "Beyond it"), rows)


def http_bounds():
    http = HttpLimits()
    connections = f"{http.connections}, or a quarter of `ulimit -n` if that is less"
    unread = f"{http.unread_seconds:g} s; {http.unread_seconds_when_busy:g} s if the server is busy"
    rows = [
        ("Connections", connections, "The one that has been idle longest is closed"),
        ("Streams, besides those", f"{http.streams:,}, or a quarter of `ulimit -Hn` if that is less", "429"),
        ("A request", f"{http.request_bytes >> 10} KiB", "Closed"),
        ("The time to send a request", f"{http.request_seconds:g} s", "Closed"),
        ("The time between requests", f"{http.keep_alive_seconds:g} s", "Closed"),
        ("The time that a client reads none of its answer", unread, "Reset"),
        ("Answers waiting to be sent, besides the largest", f"{http.unsent_bytes >> 20} MiB", "Busy"),
    ]
    return table(("What", "Limit", "Beyond it"), rows)


def api_bounds():
    page = f"{api_limits.PAGE_ROWS:,} rows, or up to {api_limits.MOST_PAGE_ROWS:,} with `limit`"
    rows = [
        ("A page", page, "`next` leads on"),
        ("CSV with no `limit`", f"{api_limits.MOST_CSV_ROWS:,} rows", "400"),
        ("The range of an attribution", f"{api_limits.MOST_ATTRIBUTED_CLOSES:,} closes", "400"),
        ("Queries being answered", f"{api_limits.QUERIES_AT_ONCE}", "The rest wait their turn"),
        ("Streams of one client's token", f"{api_limits.MOST_STREAMS_OF_A_TOKEN:,}", "429"),
        ("Silence on a stream", f"{api_limits.KEEP_ALIVE_SECONDS} s", "A comment is sent"),
    ]
    return table(("What", "Limit", "Beyond it"), rows)


def api_routes():
    rows = [
        (f"`{route.path}`", ", ".join(f"`{each.name}`" for each in route.takes), route.summary)
        for route in ROUTES
    ]
    return table(("Route, under `/v1`", "Takes", "Gives"), rows)


def stored_formats():
    formats = STATE, CHECKPOINT, ENTRY, archive._MANIFEST
    rows = [(each._name.removeprefix("streamcalc ").capitalize(), each._version) for each in formats]
    version = kinds.type_info(Family).fields[Family.__struct_fields__.index("version")].default
    in_sqlite = [("A run's folder", database.VERSION), ("History", history_tables.VERSION)]
    return table(("Format", "Version"), [("Definitions and calendars", version), *rows, *in_sqlite])


PARTS = {
    "commands": commands,
    "definition keys": lambda: table(("Key", "Must be", "Default"), _keys(kinds.type_info(Family))),
    "events": input_events,
    "actions": actions,
    "records": records,
    "metrics": metrics,
    "topics": topics,
    "limits": bounds,
    "http limits": http_bounds,
    "api limits": api_bounds,
    "api routes": api_routes,
    "stored formats": stored_formats,
}


def regenerated(text):
    return _MARKED.sub(lambda found: f"{found[1]}\n{PARTS[found[2]]()}\n{found[3]}", text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(regenerated(page.read_text()))
