"""A `[review]` table as it is stored, so that a running family can be reviewed without its file.

It is kept as one text, since an untyped table would come back with its decimal numbers turned into words.
"""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import msgspec

from streamcalc.core.errors import InputError

_KEY = "as stored"
_ENCODER = msgspec.json.Encoder(decimal_format="number", order="sorted", enc_hook=str)
_DECODER = msgspec.json.Decoder(dict[str, Any], float_hook=Decimal)


def stored_rules(table: Mapping[str, Any]) -> dict[str, Any]:
    if not table or _KEY in table:
        return dict(table)
    return {_KEY: _ENCODER.encode({key.lower(): value for key, value in table.items()}).decode()}


def restored_rules(table: Mapping[str, Any]) -> dict[str, Any]:
    """From a table in either form."""
    try:
        return _DECODER.decode(stored_rules(table)[_KEY]) if table else {}
    except msgspec.DecodeError:
        raise InputError("review: has a number that is not finite") from None
