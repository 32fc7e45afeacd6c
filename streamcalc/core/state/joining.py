"""Whether a derived family can join a run. Its level depends on every close, so it may miss none."""

from collections.abc import Iterator
from datetime import date
from functools import cached_property

from streamcalc.core.exact import from_units
from streamcalc.core.groups.publication import Published
from streamcalc.core.kinds import parents_close
from streamcalc.core.model.catalog import Catalog
from streamcalc.core.state.launch import state_of
from streamcalc.core.state.snapshot import Snapshot

_BRING_UP = "or back-test it up to that close, and take the new live/"


class Joining:
    def __init__(self, running: Snapshot, catalog: Catalog) -> None:
        self._running, self._catalog = running, catalog

    @cached_property
    def _indices(self) -> dict[str, tuple[str, int, Published]]:
        """Of each index that runs: its family, its place there, and what that has published."""
        return {
            index.id: (name, n, own.published)
            for group in self._running.groups
            for name, own in group.families.items()
            for n, index in enumerate(self._running.families[name].index)
        }

    def problems(self, name: str) -> Iterator[str]:
        catalog, family = self._catalog, self._catalog.families[name]
        start, days = catalog.saved_starts.get(name), family.schedule.days(catalog.calendars)
        closed = start.last_close if start else family.start.date
        following = days.shift(closed, 1)
        if family.schedule.hours(following, days.calendars).closes_at > self._running.now:
            yield from filter(None, (self._of_parent(name, parent, closed) for parent in family.parents))
        elif not start:  # `out_of_date` tells of one that is launched
            why = f"it starts on {closed}, so it has missed the close of {following}"
            yield f"{why}; move [start] to the last close, {_BRING_UP}"

    def _of_parent(self, name: str, parent: str, closed: date) -> str | None:
        if parent not in self._indices:
            return None
        owner, n, published = self._indices[parent]
        rules, last = self._running.families[owner], published.last_close
        due = rules.schedule.days(self._running.calendars).on_or_before(closed)
        if last and last.day > due:
            why = f"it starts on {closed}, but its parent {parent} has since closed on {last.day}"
            return f"{why}; move [start] to that day, {_BRING_UP}"
        if due in published.missing_closes:
            return (
                f"its parent {parent} has no close for {due}; restate that day first, or start after its next"
            )
        ours, theirs = self._saved_close(name, parent, due), published.tallies[n][-1]
        if ours not in (None, theirs) and (last.day if last else rules.start.date) == due:
            was, stands = (f"{from_units(units or 0, rules.decimals):f}" for units in (ours, theirs))
            return (
                f"its saved state has {parent} at {was} on {due}, but the run closed it at {stands}; "
                "back-test it on the run's own input, or start it from that close with no start.state"
            )
        return None

    def _saved_close(self, name: str, parent: str, day: date) -> int | None:
        """In units: the parent's close of `day`, as a launched family's own state has it."""
        if not (start := self._catalog.saved_starts.get(name)):
            return None
        [group] = state_of(start).groups
        return parents_close(group, name, parent, day)
