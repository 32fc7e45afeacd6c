"""The commands that deal with each thing that is due. A word in capitals is for the reader to fill in."""

from datetime import date

from streamcalc.desk.situation.remedies import Remedies, Remedy
from streamcalc.publish.status.records import Due

_MOST_FAMILIES = 3  # that get a command of their own; the next appear as those are dealt with


def remedies_of(due: Due, remedies: Remedies) -> list[Remedy]:
    families = due.families[:_MOST_FAMILIES]
    match due.kind:
        case "missing_close":
            return of_missing_close(due.day, families, remedies, is_futures=bool(due.subject))
        case "rate":
            what = "Send it as a rate event, in percent a year (`import rates` makes those from a table):"
            return [remedies.command(what, "send", "RATES")]
        case "official_closes" if due.subject:
            return [remedies.command("Send the parent's close event:", "send", "CLOSES")]
        case "official_closes":
            return [remedies.command("Send the exchange's file:", "send", "BHAVCOPY")]
        case "no_official_close":
            file = "CLOSES" if due.subject else "BHAVCOPY"
            return [
                remedies.command("Send each day's file, unless that is done:", "send", file),
                remedies.restate("Then publish the closes again:", due.day, "the official closes came late"),
                *_accept("To let the published closes of {} stand:", families, remedies, "the closes stand"),
            ]
        case "late_input":
            return [
                remedies.restate("To take it in:", due.day, "input came late"),
                *_accept("To let the published closes of {} stand:", families, remedies, "the closes stand"),
            ]
        case "no_actions_file":
            return [
                remedies.command(f"Send the exchange's file, from {due.day} on:", "send", "ACTIONS"),
                *_accept("If {} lacks no action:", families, remedies, "no action is missing"),
            ]
        case "review" | "missed_review":
            return of_review(due.subject, families, remedies)
        case "no_close":
            return [remedies.command("Send it before the next open:", "send", "SETTLEMENTS")]
        case "calendar_end":
            advice = "Add the exchange's holidays to the definitions, and restart the workers:"
            return [remedies.of_calendar(advice, due.subject)]
    return []


def of_missing_close(
    first: date, families: list[str], remedies: Remedies, *, is_futures: bool = False
) -> list[Remedy]:
    advice = "If it lacks a settlement price, send that first:"
    return [
        *([remedies.command(advice, "send", "SETTLEMENTS")] if is_futures else []),
        remedies.restate("To publish it, once the family is not held:", first, "a close was missing"),
        *_accept("To accept that {} has none:", families, remedies, "it is to have no close"),
    ]


def of_review(selection: str, families: list[str], remedies: Remedies) -> list[Remedy]:
    advice, options = (
        "Hold the review, and send its rebalance:",
        {"universe": "FILE", "date": selection, "out": "DIR"},
    )
    return [
        *(remedies.command(advice, "review", name, **options, send=True) for name in families),
        *_accept("If {} is to skip it:", families, remedies, "the review is skipped"),
    ]


def _accept(advice: str, families: list[str], remedies: Remedies, why: str) -> list[Remedy]:
    return [remedies.command(advice.format(name), "confirm", name, why=why) for name in families]
