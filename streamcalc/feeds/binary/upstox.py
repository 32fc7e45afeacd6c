"""Upstox's frames, version 3: each is one protobuf message."""

from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from streamcalc.core.model.field_rules import is_name
from streamcalc.feeds.batch import ABSENT, SNAPSHOT, Batch
from streamcalc.feeds.binary.decoder import Decoder, as_sent
from streamcalc.feeds.events import Misfit

# Only the fields that we use, by number. A map is a list of entries on the wire, and so keeps its order.
_SCHEMA = {
    "Response": {1: "int64 type", 2: "repeated Entry feeds", 3: "int64 time"},
    "Entry": {1: "bytes key", 2: "Feed feed"},
    "Feed": {1: "Last last", 2: "Full full", 3: "FirstLevel first_level"},
    "Full": {1: "Market market", 2: "Index index"},
    "Market": {1: "Last last", 2: "Book book", 6: "int64 volume"},
    "Index": {1: "Last last"},
    "FirstLevel": {1: "Last last", 2: "Level best", 4: "int64 volume"},
    "Book": {1: "repeated Level levels"},
    "Level": {2: "double bid", 4: "double ask"},
    "Last": {1: "double price", 2: "int64 time", 3: "int64 quantity"},
}


def _response_class() -> Any:
    """Built as we run, since generated code would tie us to one version of the library."""
    field = descriptor_pb2.FieldDescriptorProto
    scalars = {"int64": field.TYPE_INT64, "double": field.TYPE_DOUBLE, "bytes": field.TYPE_BYTES}
    file = descriptor_pb2.FileDescriptorProto(name="upstox.proto", syntax="proto3")
    for message, fields in _SCHEMA.items():
        described = file.message_type.add(name=message)
        for number, declaration in fields.items():
            *repeated, kind, name = declaration.split()
            described.field.add(
                name=name,
                number=number,
                label=field.LABEL_REPEATED if repeated else field.LABEL_OPTIONAL,
                type=scalars.get(kind, field.TYPE_MESSAGE),
                type_name=None if kind in scalars else f".{kind}",
            )
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Response"))


_Response = _response_class()


class Frames(Decoder):
    def read(self, frame: bytes, batch: Batch) -> None:
        try:
            response = _Response.FromString(frame)
        except DecodeError:
            raise Misfit("frame", "it is not a whole protobuf message") from None
        if not response.feeds:
            if not (response.type or response.time):
                raise Misfit("frame", "it is protobuf, but has none of the fields of Upstox's feed")
            batch.leave_out("control")
        for item, entry in enumerate(response.feeds, 1):
            try:
                _add(batch, item, _token(entry.key), entry.feed, response.time)
            except Misfit as misfit:
                batch.reject(misfit, item)


def _token(key: bytes) -> str:
    token = key.decode(errors="replace").strip()
    if not is_name(token) or "\N{REPLACEMENT CHARACTER}" in token:
        raise Misfit("token", f"token: must be short text, got {key[:40]!r}")
    return token


def _add(batch: Batch, item: int, token: str, feed: Any, ms: int) -> None:
    """A part that was left out reads as zeros."""
    last, best, volume = feed.last, None, ABSENT
    if feed.HasField("first_level"):
        last, best, volume = feed.first_level.last, feed.first_level.best, feed.first_level.volume
    elif feed.full.HasField("market"):
        market = feed.full.market
        last, best, volume = market.last, next(iter(market.book.levels), None), market.volume
    elif feed.full.HasField("index"):
        last = feed.full.index.last
    bid, ask = (ABSENT, ABSENT) if best is None else (as_sent(best.bid), as_sent(best.ask))
    batch.add(item, SNAPSHOT, token, as_sent(last.price), last.quantity, volume, bid, ask, ms, last.time)
