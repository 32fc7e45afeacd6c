"""What to do about each thing that needs attention, with commands that can be pasted into a shell."""

import shlex
from collections.abc import Mapping, Sequence
from datetime import date

from msgspec import Struct

from streamcalc.core.market.jump_filter import figure, whole_ratio
from streamcalc.publish.messages import ComingAction
from streamcalc.publish.status.records import DUE_KINDS, OpenDoubt

_MOST_SPLIT = 50  # a larger ratio is more likely a change of unit
_ADVICE = {
    "coverage": "Check that the feed is running and sends these members. The doubt ends as prices come.",
    "silence": "Mend the feed: its first tick ends this. If the exchange is shut, mend its calendar.",
    "frozen_feed": "Mend the feed, which repeats old prices: the first price that changes ends this.",
    "silent_rate": "Mend the feed of rates: the pair's next tick ends this.",
    "clock": "Mend the feed's clock or its time zone.",
    "hidden_input": "End the producer that has left a transaction open, or wait for it to time out.",
    "lost_input": "Start the feed if it is down. A member counts again at its next price or official close.",
    "login_refused": "Get a new token from the vendor, and write it to the login file. No restart is needed.",
    "login_file": "Mend the login file, before the next connection needs it.",
    "over_limit": "Divide the indices between two feeds, each with an account of its own.",
    "vendor_error": "Check the account's plan, and that the list of instruments is today's.",
    "stale_rate": "Send the rate.",
    "interest_rate": "Send the rate in percent a year, or confirm its name if it is right.",
    "parent": "Mend the parent. What derives from it follows.",
    "missing_fixing": "Restate the close once the fixing has come.",
    "missing_trades": "Mend the feed. Restate with the contract's trades, or with its settlement price.",
    "fx_jump": "If the rate is wrong, send the right one.",
    "unpriced": "If the feed names it otherwise, mend the feed's symbols.",
    "host_clock": "Mend the host's clock. If it is right as it is now, restart the run.",
    "disk": "Make room on the disk, or run with --keep-days.",
    "feed": "Read the run's log. It connects again by itself.",
}

OUTAGES = ("silence", "frozen_feed", "silent_rate", "clock", "hidden_input", "lost_input")
_STANDSTILLS = {
    "silence": ("If the market is halted", "the market is halted"),
    "frozen_feed": ("If prices really stand still", "prices stand still"),
    "silent_rate": ("If the pair is really not quoted", "it is not quoted"),
}


class Remedy(Struct, frozen=True):
    advice: str
    command: str | None = None


class Remedies(Struct, frozen=True):
    """How commands reach the run. A monitor on MQTT knows only the `prefix`."""

    servers: str | None = None
    prefix: str = "streamcalc"
    live: str | None = None

    @classmethod
    def on(cls, options: Mapping[str, str]) -> "Remedies":
        """From a log's options."""
        return cls(options.get("kafka"), options.get("prefix", "streamcalc"), options.get("live"))

    def command(self, advice: str, verb: str, *operands: str, **options: str | bool) -> Remedy:
        """An option that is True is a flag with no value."""
        where = {"kafka": self.servers, "prefix": self.prefix if self.prefix != "streamcalc" else None}
        where["out" if verb == "run" else "live"] = self.live
        given = ((f"--{name}", value) for name, value in (options | where).items() if value)
        flags = [word for pair in given for word in pair if isinstance(word, str)]
        is_like_a_flag = any(operand.startswith("-") for operand in operands)
        words = [*flags, "--", *operands] if is_like_a_flag else [*operands, *flags]
        return Remedy(advice, shlex.join(["streamcalc", verb, *words]))

    def of_doubt(
        self, doubt: OpenDoubt, day: date, *, is_open: bool, to_hold: Sequence[str] = ()
    ) -> list[Remedy]:
        """`day` is that of the cut that has the doubt. `to_hold` are the families in an outage."""
        name, found = doubt.subject, [Remedy(_ADVICE[doubt.cause])] if doubt.cause in _ADVICE else []
        if doubt.is_expected:
            return [Remedy(f"Nothing to do: {name} has not opened yet.")]
        if doubt.cause in DUE_KINDS:  # it has been dealt with, or it would be told as due
            return []
        if doubt.built_in_on:
            return [
                self._restate("If the input was wrong, put the right one in a file:", doubt.built_in_on),
                self.command("If it was right:", "confirm", name, why="the input was right"),
            ]
        if doubt.jump and is_open and day == doubt.jump[2]:
            found += self._split(doubt, *doubt.jump)
        if name and doubt.cause in ("price_jump", "fx_jump"):
            found.append(self.command("If the move is real:", "confirm", name, why="the move is real"))
        if doubt.jump and is_open:
            price = figure(doubt.jump[0])
            found.append(self.command("If the price is wrong:", "override", name, price, why="bad price"))
        if name and doubt.cause == "missing_trades":
            found.append(self.command("If the TWAP is right:", "confirm", name, why="the TWAP is right"))
        if name and doubt.cause == "unpriced":
            found.append(self.command("If it is suspended:", "confirm", name, why="it is suspended"))
        if name and is_open and doubt.cause in _STANDSTILLS:
            advice, why = _STANDSTILLS[doubt.cause]
            found.append(self.command(f"{advice}, say for how long:", "confirm", name, until="1h", why=why))
        if to_hold:
            found.append(self.command("To stop levels meanwhile:", "hold", *to_hold, why=doubt.reason))
        if not is_open or (doubt.jump and doubt.jump[2] < day):
            found.append(self._restate("To correct a published close:", doubt.jump[2] if doubt.jump else day))
        return found

    def restate(self, advice: str, first: date, why: str) -> Remedy:
        """With no file: what it needs is in the log."""
        return self.command(advice, "restate", **{"from": str(first), "who": "NAME", "why": why})

    def of_calendar(self, advice: str, name: str) -> Remedy:
        words = ["streamcalc", "import", "holidays", "FILE", "--exchange", name, "--out", "DIR"]
        return Remedy(advice, shlex.join(words))

    def _restate(self, advice: str, first: date) -> Remedy:
        options = {"from": str(first), "who": "NAME", "why": "corrected input"}
        return self.command(advice, "restate", "corrections.jsonl", **options)

    def _split(self, doubt: OpenDoubt, before: float, after: float, day: date) -> list[Remedy]:
        if not 0 < (n := whole_ratio(after / before)) <= _MOST_SPLIT:
            return []
        new, held = (n, 1) if after < before else (1, n)
        terms = {"ex-date": str(day), "new": str(new), "held": str(held), "why": "the split was missed"}
        return [self.command(f"If it has split {new} for {held}:", "action", doubt.subject, "split", **terms)]

    def of_bad_action(self, action: ComingAction) -> list[Remedy]:
        """The right terms are not known here, so the first command is to be completed."""
        head = {"ex-date": str(action.ex_date), "id": action.id, "why": "the terms are corrected"}
        kind = "KIND" if action.action == "unusable" else action.action
        return [
            self.command(
                "To amend it, complete this with its kind and terms:", "action", action.symbol, kind, **head
            ),
            self.command(
                "To withdraw it:", "action", id=action.id, why="it was sent in error", withdraw=True
            ),
        ]

    def of_trouble(self, cause: str) -> list[Remedy]:
        return [Remedy(_ADVICE[cause])] if cause in _ADVICE else []

    def of_rejects(self) -> Remedy:
        advice = "Mend the sender, and send again what matters."
        if self.live:
            rejects = f"{self.live}/expected/rejects.jsonl"
            return Remedy(f"{advice} To read the latest:", shlex.join(["tail", "-n", "50", "--", rejects]))
        read = [
            "kcat",
            "-C",
            "-b",
            self.servers or "HOST:PORT",
            "-t",
            f"{self.prefix}.rejects",
            "-o",
            "-50",
            "-e",
        ]
        return Remedy(f"{advice} To read the latest:", shlex.join(read))
