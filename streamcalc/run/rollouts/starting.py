"""What is asked of a family's start, or of `--state`, before a shard goes on from it."""

import logging
from collections.abc import Container, Iterator

from streamcalc.core.errors import InputError
from streamcalc.core.instants import rfc3339
from streamcalc.core.model.catalog import Catalog
from streamcalc.core.state.launch import state_of
from streamcalc.core.state.redefinition import Refusal, changed_calendars
from streamcalc.core.state.snapshot import Snapshot

logger = logging.getLogger(__name__)


def brought_calendars(stored: Snapshot, catalog: Catalog) -> Iterator[Refusal]:
    """Copying a new family's files in must not change the days of the families that are running."""
    added = [
        name for name in catalog.families if name in catalog.saved_starts and name not in stored.families
    ]
    running, proposed = stored.exchanges | stored.calendars, catalog.exchanges | catalog.calendars
    changed = sorted(changed_calendars(stored, catalog) & running.keys()) if added and stored.families else []
    for name in added:
        state = state_of(catalog.saved_starts[name])
        own = state.exchanges | state.calendars
        for calendar in (each for each in changed if each in own and own[each] == proposed.get(each)):
            why = (
                f"{name} brings a calendar {calendar} that differs from the one in use; put the run's own "
                f"back in calendars/, or to change it for every family, restart once without {name}.toml"
            )
            yield from ((name, why), (f"calendar {calendar}", why))


def pass_over_state(
    state: Snapshot, stored: Snapshot, now: int, catalog: Catalog, elsewhere: Container[str]
) -> None:
    """For a shard that has run. A restart may repeat the flag; any other use of it is a mistake."""
    published = stored.index_ids()
    new = [
        name
        for name, family in state.families.items()
        if name in catalog.families
        and name not in catalog.saved_starts
        and not any(index.id in published or index.id in elsewhere for index in family.index)
    ]
    if new:
        raise InputError(
            f"--state: is for a first run, so it cannot add {', '.join(new[:10])} to this one; name the file "
            "as `state` under that family's [start], as a back-test's live/ does, and leave --state out"
        )
    if state.now > now:
        raise InputError(
            f"--state: is of {rfc3339(state.now)}, which this run has not reached, and only a first run "
            "can start from it; use a new folder or prefix, or leave --state out"
        )
    logger.warning("--state was not used: it is for a first run, and this one goes on from its own journal")
