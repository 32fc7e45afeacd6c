"""What one day's list of coming actions, from NSE's archive, says of those that were sent before."""

from collections.abc import Iterator
from datetime import date

from streamcalc.core.model.events import Action
from streamcalc.desk.files.earlier import Earlier
from streamcalc.importers.known_files import Found, KnownFile


def is_overtaken(file: KnownFile, found: Found, earlier: Earlier) -> bool:
    """Whether a later day's list has been sent, and has the last word on this action."""
    if not (file.listed_on and str(file.listed_on) < earlier.latest_list):
        return False
    ex_date = date.fromisoformat(found.event["ex_date"])
    return str(ex_date) > earlier.latest_list or any(
        each.id == found.event["id"] for each in earlier.actions_on(found.event["symbol"], ex_date)
    )


def no_longer_listed(file: KnownFile, earlier: Earlier) -> Iterator[tuple[Action, Found | None]]:
    """NSE's actions that should be in it, each with any that has taken its place on another ex-date.

    The list looks only some days ahead, so it says nothing of an export's actions beyond those.
    """
    if not (file.listed_on and str(file.listed_on) >= earlier.latest_list and file.ex_dates):
        return
    listed = {each.event["id"] for each in file.found}
    unread = {(each.symbol, each.day) for each in file.unread}
    standing = {each.id: each for each in earlier.standing_actions() if each.id.startswith("NSE:")}
    new = {(f.event["symbol"], f.event["action"]): f for f in file.found if f.event["id"] not in standing}
    for action in standing.values():
        if action.id in listed or (action.symbol, action.ex_date) in unread or action.kind == "rename":
            continue
        is_coming = action.ex_date > file.listed_on or action.ex_date == file.listed_on == file.ex_dates[0]
        if is_coming and (action.ex_date <= file.ex_dates[1] or earlier.versions(action)[-1].listed_on):
            yield action, new.get((action.symbol, action.kind))
