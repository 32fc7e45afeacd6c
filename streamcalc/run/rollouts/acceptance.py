"""Decides which of a worker's definitions a shard takes. What it refuses goes on as it was stored."""

from collections.abc import Container, Iterator
from dataclasses import dataclass

from msgspec.structs import replace

from streamcalc.core.engine import Engine
from streamcalc.core.errors import InputError
from streamcalc.core.model.catalog import Catalog
from streamcalc.core.state.redefinition import Refusal, changes, out_of_date, reused_ids, without_refused
from streamcalc.core.state.snapshot import Snapshot
from streamcalc.formats.definitions.catalog import CALENDARS
from streamcalc.formats.definitions.warnings import other_calendars
from streamcalc.formats.stored.journal import Clock, Rollout
from streamcalc.host_clock import CLOCK
from streamcalc.run.rollouts.proposed import ProposedDefinitions, ShardAssignment
from streamcalc.run.rollouts.starting import brought_calendars

_REMEMBERED = 100  # rollouts
_OUTDATED = "in files that later ones have replaced; to go back on purpose, edit one, if only a comment"


@dataclass(frozen=True)
class AcceptedDefinitions:
    catalog: Catalog  # to run under
    changes: list[str]
    refused: dict[str, str]  # why, by family or calendar
    rollouts: list[Rollout]


def accept(
    proposed: ProposedDefinitions,
    assignment: ShardAssignment,
    stored: Snapshot,
    rollouts: list[Rollout],
    elsewhere: Container[str],
    clock: Clock = "event",
) -> AcceptedDefinitions:
    """`elsewhere` are the index ids that other shards have published."""
    catalog = assignment.catalog
    if _is_outdated(proposed.rollout, rollouts):
        refused = {name: f"{change} {_OUTDATED}" for name, change in changes(stored, catalog).items()}
        return AcceptedDefinitions(stored.catalog(catalog.library), [], refused, rollouts)
    added = {name: family for name, family in catalog.families.items() if name not in stored.families}
    refused = dict((*reused_ids(added, elsewhere), *_missing(proposed, assignment, stored)))
    ours = stored.index_ids() if proposed.split else ()
    apart = proposed.apart(lambda family: any(i.id in ours or i.id in elsewhere for i in family.index))
    refused = {name: why for name, why in apart.items() if name in added} | refused
    refused |= {
        name: "; ".join(problems)
        for name, problems in proposed.problems.items()
        if problems and (name in stored.families or assignment.is_home_of(name))
    }
    if clock == "wall":  # a run that was stopped is behind it
        refused |= dict(each for name in added for each in out_of_date(name, catalog, CLOCK.now()))
    if clashing := dict(brought_calendars(stored, catalog)):
        refused |= clashing
        catalog = replace(
            catalog,
            calendars=catalog.calendars
            | {n: c for n, c in stored.calendars.items() if f"calendar {n}" in clashing},
            exchanges=catalog.exchanges
            | {n: c for n, c in stored.exchanges.items() if f"calendar {n}" in clashing},
        )
    refused |= _unable_to_start(
        catalog.only(name for name in added.keys() - refused if not added[name].parents)
    )
    if CALENDARS in proposed.problems:
        catalog = replace(catalog, exchanges=stored.exchanges)
    catalog = without_refused(stored, catalog, refused)
    if not rollouts or rollouts[-1].fingerprint != proposed.rollout.fingerprint:
        rollouts = [*rollouts, proposed.rollout][-_REMEMBERED:]
    made = [f"{name}: {change}" for name, change in changes(stored, catalog).items()]
    made += (told for name in added if name not in refused for told in other_calendars(name, catalog))
    return AcceptedDefinitions(catalog, made, refused, rollouts)


def _is_outdated(ours: Rollout, rollouts: list[Rollout]) -> bool:
    """Our files have been replaced, or were read before those in force and never had their turn."""
    if not rollouts or ours.fingerprint == rollouts[-1].fingerprint:
        return False
    # A time in our future is some host's wrong clock, and must not bar every later change.
    is_earlier = ours.read_at < rollouts[-1].read_at <= CLOCK.now()
    return is_earlier or any(ours.fingerprint == each.fingerprint for each in rollouts)


def _missing(
    proposed: ProposedDefinitions, assignment: ShardAssignment, stored: Snapshot
) -> Iterator[Refusal]:
    for name in (name for name in stored.families if name not in assignment.catalog.families):
        if name in proposed.catalog.families:
            yield name, f"it is in shard {assignment.number}, and cannot move to another"
        elif name not in proposed.retired:
            yield name, f"it is running, but has no definition; put that back, or end it with --retire {name}"


def _unable_to_start(added: Catalog) -> dict[str, str]:
    """Halves are tried only once the whole has failed, since many families start quicker together."""
    names = sorted(added.families)
    try:
        Engine(added)
    except InputError as error:
        if len(names) == 1:
            return {names[0]: "; ".join(each.removeprefix(f"{names[0]}: ") for each in error.args)}
        half = len(names) // 2
        return _unable_to_start(added.only(names[:half])) | _unable_to_start(added.only(names[half:]))
    return {}
