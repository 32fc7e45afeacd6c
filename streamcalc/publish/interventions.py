"""The records that say what people did to a day, for its sign-off."""

from collections.abc import Iterable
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
            what=described(event),
            origin=taken.timed.origin,
            who=getattr(event, "who", None) or taken.timed.who,
            why=getattr(event, "why", None) or taken.timed.why,
            families=taken.families[:MOST_FAMILIES],
            family_count=len(taken.families),
            also_on=list(taken.also_on),
            applied=taken.is_applied,
        )
    )


def described(event: events.Event) -> str:
    match event:
        case events.Hold() | events.Resume():
            return event.family
        case events.Override() | events.Confirm():
            price = f" at {event.price:f}" if isinstance(event, events.Override) else ""
            return event.symbol + price + (f" until {rfc3339(event.until)}" if event.until else "")
        case events.Action():
            notes = {"families": event.families, "order": event.order, "distinct": event.distinct or None}
            terms = terms_of(event) | {name: value for name, value in notes.items() if value is not None}
            return f"{event}, ex {event.ex_date}: {as_json(terms).decode()}"
        case events.Rebalance():
            return f"{event} of {event.family}, after the close of {event.date}"
        case events.FileSent():
            return f"{event.name} ({event.kind}, {event.count:,} event{'s' * (event.count != 1)})"
        case events.Withdrawal():
            return f"{event.of} {event.id}"
    return str(event)


def encode_change(
    kind: str,
    what: str,
    day: date,
    ts: int,
    who: str | None = None,
    why: str | None = None,
    also_on: Iterable[date] = (),
) -> bytes:
    """Of the whole run, by no event."""
    return as_json(
        Intervention(
            date=day,
            ts=as_time(ts),
            kind=kind,
            what=what,
            origin=kind,
            who=who,
            why=why,
            also_on=sorted({*also_on} - {day}),
        )
    )
