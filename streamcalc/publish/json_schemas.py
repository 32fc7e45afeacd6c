"""JSON Schemas of what we read and publish, made from the types that do the reading and the publishing."""

from typing import Any, get_args

import msgspec

from streamcalc.core.model import events
from streamcalc.core.model.action_terms import KnownTerms
from streamcalc.formats.events import wire
from streamcalc.publish import messages

_Schema = dict[str, Any]
_DIALECT = "https://json-schema.org/draft/2020-12/schema"
_NUMERAL = r"^-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?$"


def with_numbers(node: Any, *, or_text: bool) -> Any:
    """msgspec describes a Decimal as text. Ours are JSON numbers; on input, any number may be text too."""
    if isinstance(node, list):
        return [with_numbers(each, or_text=or_text) for each in node]
    if not isinstance(node, dict):
        return node
    node = {key: with_numbers(each, or_text=or_text) for key, each in node.items() if key != "default"}
    if node.get("format") == "decimal" or node.get("type") == "number":
        node.pop("format", None)
        node |= {"type": ["number", "string"], "pattern": _NUMERAL} if or_text else {"type": "number"}
    return node


def _document(title: str, choices: list[_Schema], definitions: _Schema, *, or_text: bool) -> _Schema:
    body = with_numbers({"anyOf": choices, "$defs": definitions}, or_text=or_text)
    return {"$schema": _DIALECT, "title": title, **body}


def _input() -> _Schema:
    rare = (
        events.Settlement,
        events.Fixing,
        events.InterestRate,
        events.Rebalance,
        events.Hold,
        events.Resume,
        events.Override,
        events.Confirm,
        events.FileSent,
    )
    common = *get_args(wire.Tick), *get_args(wire.Frame)
    kinds = *common, *rare, KnownTerms, wire.ActionHead, wire.ActionNotes, wire.Withdrawn, wire.Time
    (*choices, terms, head, notes, withdrawn, time), definitions = msgspec.json.schema_components(kinds)
    for name in ("Override", "Confirm"):
        definitions[name]["properties"]["until"] = time
    definitions["Withdrawn"] |= {"required": ["id", "withdrawn"]}
    definitions["Withdrawn"]["properties"]["withdrawn"] = {"const": True}
    timed = {"properties": {"ts": time}, "required": ["ts"]}

    def of_type(*names: str) -> _Schema:
        return {"properties": {"type": {"enum": list(names)}}, "required": ["type"]}

    choices[len(common) :] = [{"allOf": [timed, each]} for each in choices[len(common) :]]
    choices.append({"allOf": [timed, of_type("action"), head, notes, terms]})
    choices.append({"allOf": [timed, of_type("action", "rebalance"), withdrawn]})
    return _document("streamcalc input event", choices, definitions, or_text=True)


def _output(title: str, *kinds: type) -> _Schema:
    choices, definitions = msgspec.json.schema_components(kinds)
    return _document(f"streamcalc {title}", list(choices), definitions, or_text=False)


def schemas() -> dict[str, _Schema]:
    """By topic; "input" is for all three input topics."""
    return {
        "input": _input(),
        "levels": _output("level or notice", *get_args(messages.Record)),
        "directory": _output("directory record", messages.Directory),
        "detail": _output("detail record", messages.Detail),
        "members": _output("members record", messages.Members),
        "actions": _output("record of coming actions", messages.Coming),
        "history": _output(
            "close, notice, intervention or record of past closes",
            *(messages.Close, messages.Notice, messages.Intervention, messages.PastCloses),
        ),
        "ledger": _output("adjustments or closing composition", *get_args(messages.LedgerRecord)),
        "rejects": _output("reject", messages.Reject),
    }
