"""/v1/openapi.json, from the table of routes and the types of their rows."""

from functools import cache
from importlib.metadata import version
from typing import Any

import msgspec

from streamcalc.history.api.parameters import LAST_EVENT_ID, Parameter
from streamcalc.history.api.routes import PREFIX, ROUTES, Route
from streamcalc.publish.json_schemas import with_numbers
from streamcalc.publish.messages import Directory, EarlierClose

GAPS_HEADER = "Streamcalc-Gaps"

_Schema = dict[str, Any]
_TEXT = {"type": "string"}
_GAPS = "What the rows may lack, in words. It is there only if they may."
_ERRORS = {
    "400": "A parameter is unknown or wrong.",
    "401": "The token is missing or wrong.",
    "403": "The server has no tokens, and was not addressed as localhost.",
    "404": "There is no such index or close, or the server keeps no history.",
    "500": "A bug of ours, which the server has logged.",
}
_ERRORS_OF_A_STREAM = {"410": "The next `seq` is no longer kept.", "429": "Too many streams are open."}
_TROUBLE = "The server is busy, or cannot read its history. Try again."
_EVENTS = (
    "Each event has a record's `seq` as its `id`, and the record as its `data`. "
    "An event named `error` has an Error as its `data`, and ends the stream."
)


@cache
def description() -> _Schema:
    typed = [route for route in ROUTES if route.row]
    (*references, earlier, _), schemas = msgspec.json.schema_components(
        [*(route.row for route in typed), EarlierClose, Directory], ref_template="#/components/schemas/{name}"
    )
    rows = dict(zip((route.name for route in typed), references, strict=True))
    rows["closes"] = {"anyOf": [rows["closes"], earlier]}
    fields = schemas["Latest"]["properties"]
    fields["latest"] = {"anyOf": [fields["latest"], earlier]}
    # An index has the fields of its directory record too, once it has opened.
    schemas["Latest"]["properties"] = schemas.pop("Directory")["properties"] | schemas["Latest"]["properties"]
    schemas["Error"] = _object(error=_TEXT)
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "streamcalc",
            "version": version("streamcalc"),
            "description": "Read numbers as decimals. Later releases may add fields and types of record.",
        },
        "paths": {PREFIX + route.path: {"get": _operation(route, rows.get(route.name))} for route in ROUTES},
        "security": [{"bearer": []}, {"basic": []}, {}],
        "components": {
            "schemas": with_numbers(schemas, or_text=False),
            "securitySchemes": {scheme: {"type": "http", "scheme": scheme} for scheme in ("bearer", "basic")},
        },
    }


def _object(**properties: _Schema) -> _Schema:
    return {"type": "object", "properties": properties, "required": list(properties)}


def _operation(route: Route, row: _Schema | None) -> _Schema:
    parameters = [_parameter(each, "query") for each in route.parameters]
    if "{id}" in route.path:
        parameters.insert(0, {"name": "id", "in": "path", "required": True, "schema": _TEXT})
    errors = _ERRORS
    if route.gives == "events":
        parameters.append(_parameter(LAST_EVENT_ID, "header"))
        errors = errors | _ERRORS_OF_A_STREAM
    error = {"application/json": {"schema": {"$ref": "#/components/schemas/Error"}}}
    return {
        "operationId": route.name,
        "summary": route.summary,
        "parameters": parameters,
        "responses": {"200": _answer(route, row)}
        | {status: {"description": text, "content": error} for status, text in errors.items()}
        | {"503": {"description": _TROUBLE, "content": error}},
    }


def _parameter(parameter: Parameter, place: str) -> _Schema:
    said = {"description": parameter.meaning, "required": parameter.is_required, "schema": parameter.schema}
    return {"name": parameter.name, "in": place} | said


def _answer(route: Route, row: _Schema | None) -> _Schema:
    if route.gives == "events":
        return {"description": _EVENTS, "content": {"text/event-stream": {"schema": _TEXT, "x-data": row}}}
    if route.gives != "list":
        schema = row or {"type": "object"}
        return {"description": route.summary, "content": {"application/json": {"schema": schema}}}
    page = _object(
        data={"type": "array", "items": row},
        next={"type": ["string", "null"], "format": "uri", "description": "The next page, if there is one."},
    )
    page["properties"]["gaps"] = {"type": "array", "items": _TEXT, "description": _GAPS}
    csv = _TEXT | {"description": f"With a header: {','.join(route.columns)}"}
    return {
        "description": route.summary,
        "content": {"application/json": {"schema": page}, "text/csv": {"schema": csv}},
        "headers": {
            "Link": {"description": 'The next page, as `<URL>; rel="next"`.', "schema": _TEXT},
            GAPS_HEADER: {"description": _GAPS, "schema": _TEXT},
        },
    }
