"""Schema Registry's serializers put five bytes before each record: a zero, and the schema's id."""

import re

from streamcalc.core.errors import InputError

PREFIX_BYTES = 5

_BEFORE_JSON = re.compile(rb"\x00.{4}[ \t\r\n]*[{\[]", re.DOTALL)


def has_prefixed_json(record: bytes) -> bool:
    return _BEFORE_JSON.match(record) is not None


def without_prefix(record: bytes) -> bytes:
    """The JSON behind the five bytes, or the record itself if it has none.

    Raises InputError for Avro and protobuf, which only their schema could tell apart.
    """
    if record[:1] != b"\0" or len(record) <= PREFIX_BYTES:
        return record
    if has_prefixed_json(record):
        return record[PREFIX_BYTES:]
    if not (schema := int.from_bytes(record[1:PREFIX_BYTES])):  # no schema has this id: a run of zeros
        return record
    raise InputError(f"is Avro or protobuf (Schema Registry's schema {schema}), and only JSON is read")
