"""The records that say what people did to a day, for its sign-off."""

from datetime import date

from streamcalc.core.instants import rfc3339
from streamcalc.core.model import events
from streamcalc.core.model.records import Intervened
from streamcalc.formats.files.json_text import as_json
from streamcalc.publish.descriptions import as_time
from streamcalc.publish.messages import Intervention
from streamcalc.publish.replication import terms_of

MOST_FAMILIES = 100


def encode_intervened(taken: Intervened) -> bytes:
    event = taken.timed.event
    return as_json(
        Intervention(
            date=taken.date,
            ts=as_time(taken.timed.at),
            kind=str(event.__struct_config__.tag),
            what=_described(event),
            origin=taken.timed.origin,
            who=getattr(event, "who", None),
            why=getattr(event, "why", None),
            families=taken.families[:MOST_FAMILIES],
            family_count=len(taken.families),
        )
    )


def _described(event: events.Event) -> str:
    match event:
        case events.Hold() | events.Resume():
            return event.family
        case events.Override() | events.Confirm():
            price = f" at {event.price:f}" if isinstance(event, events.Override) else ""
            return event.symbol + price + (f" until {rfc3339(event.until)}" if event.until else "")
        case events.Action():
            return f"{event}, ex {event.ex_date}: {as_json(terms_of(event)).decode()}"
        case events.FileSent():
            return f"{event.name} ({event.kind}, {event.count:,} event{'s' * (event.count != 1)})"
        case events.Withdrawal():
            return f"{event.of} {event.id}"
    return str(event)


def encode_change(
    kind: str, what: str, day: date, ts: int, who: str | None = None, why: str | None = None
) -> bytes:
    """Of the whole run, by no event."""
    return as_json(
        Intervention(date=day, ts=as_time(ts), kind=kind, what=what, origin=kind, who=who, why=why)
    )
