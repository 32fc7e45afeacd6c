"""Puts planned files in the log. A file counts as sent only once all of it is there."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from streamcalc.core.instants import DAY, rfc3339
from streamcalc.desk.commands.sending import append
from streamcalc.desk.files.planning import Plan
from streamcalc.desk.files.stamping import Stamps
from streamcalc.desk.situation.shards import Shards
from streamcalc.formats.files.json_text import as_json
from streamcalc.logs.log import Log
from streamcalc.logs.records import Addressed, Partition, Spread, Written, partition_name, partition_of
from streamcalc.run.feed_files import route

_MOST_NAME = 500
_STRIDE = 30 * DAY  # between heartbeats, since no partition's clock may leap a year


async def write(
    log: Log,
    counts: Mapping[str, int],
    shards: Shards,
    plans: Sequence[Plan],
    stamps: Stamps,
    signature: Mapping[str, str],
) -> tuple[dict[int, str], tuple[int, int] | None]:
    """Returns the origin of each event and each plan, by `id`; and the offset and time to wait for."""
    events, fresh = Partition(log.topic("events"), 0), [p for p in plans if not (p.first_sent or p.is_copy)]
    inputs = {partition_of(name) for report in shards.reports for name in report.inputs}
    inputs |= {
        Partition(log.topic(name), n) for name in ("ticks", "fx") for n in range(counts[log.topic(name)])
    }
    spreads = {
        name: [Spread(topic, sum(each.topic == topic for each in inputs)) for topic in topics]
        for name, topics in (("ticks", _tick_topics(log, shards)), ("fx", [log.topic("fx")]))
    }
    rows: list[tuple[int, Partition, bytes | None, bytes, object]] = []
    for plan in fresh:
        for each in plan.events:
            topic, key = route(each.event)
            places = [s.partitions[s[key][0]] for s in spreads[topic]] if topic in spreads else [events]
            rows += [(each.ts, place, key.encode(), as_json(each.event), each) for place in places]
        ts = max([stamps.now, *plan.times, *(each.ts for each in plan.events)])
        rows.append((ts, events, b"events", _file_event(plan, ts, signature), plan))
    for plan in (plan for plan in plans if plan.is_renewed):
        rows.append((stamps.now, events, b"events", _file_event(plan, stamps.now, signature), plan))
    for reaches in {ts // _STRIDE: ts for ts in sorted(ts for plan in fresh for ts in plan.times)}.values():
        heartbeat = as_json({"type": "heartbeat", "ts": rfc3339(reaches)})
        rows += [(reaches, place, None, heartbeat, None) for place in sorted({*inputs, events})]
    rows.sort(key=lambda row: row[0])

    records: Addressed = defaultdict(list)
    for _, place, key_bytes, value, _ in rows:
        records[place].append((key_bytes, value))
    written: Written = {}
    for part in ({p: own for p, own in records.items() if p != events}, {events: records[events]}):
        if any(part.values()):
            written |= await append(log, part)

    offsets, origins = {place: iter(own) for place, own in written.items()}, {}
    last = max(((p.first_sent.offset, p.first_sent.ts) for p in plans if p.first_sent), default=None)
    for ts, place, _, _, owner in rows:
        origins[id(owner)] = f"{partition_name(place)} offset {(offset := next(offsets[place]))}"
        last = (offset, ts) if isinstance(owner, Plan) else last
    return origins, last


def _tick_topics(log: Log, shards: Shards) -> list[str]:
    """P.ticks, and a topic of each shard that reads only its families' own."""
    usual, found = log.topic("ticks"), set()
    for report in shards.reports:
        own = {partition_of(name).topic for name in report.inputs} - {log.topic("fx"), log.topic("events")}
        found.add(usual if usual in own else min(own, default=usual))
    return sorted(found) or [usual]


def _file_event(plan: Plan, ts: int, signature: Mapping[str, str]) -> bytes:
    file = plan.file
    name = file.path.name.encode(errors="replace").decode()[:_MOST_NAME]
    head = {"type": "file", "ts": rfc3339(ts), "name": name if name.strip() else repr(name)}
    return as_json(
        head
        | {
            "kind": file.kind.name,
            "digest": file.digest,
            "count": 0 if plan.is_renewed else len(plan.events),
            **signature,
        }
        | ({"ex_dates": file.ex_dates} if file.ex_dates else {})
    )
