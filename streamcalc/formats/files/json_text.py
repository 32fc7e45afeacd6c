"""JSON as we write it: a Decimal is a number, with every digit that it has."""

import msgspec

as_json = msgspec.json.Encoder(decimal_format="number", enc_hook=str).encode
