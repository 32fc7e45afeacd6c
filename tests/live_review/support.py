"""Plays synthetic days into a live run, and reviews it in this process."""

import json
from itertools import count

from tests.review.support import streamcalc
from tests.support.processes import wait_for

FILES = "rebalance.jsonl", "proforma.csv", "decisions.csv"
_NUMBERS = count()


def start(live, folder):
    """A worker on the folder's one family, which is made to cut seldom so that its days pass quickly."""
    [family] = (folder / "indices").glob("*.toml")
    text = family.read_text().replace("17:30:00 }", "17:30:00, every = 1800 }")
    family.write_text(text.replace("until = 22:50:00", "until = 22:50:00\nevery = 600"))
    return live.worker(folder / "indices", "--partitions", 1)


def play(live, folder, events, last_day):
    """Feeds them, and waits until the run has stored its close of `last_day`."""
    end = {"type": "heartbeat", "ts": f"{last_day}T22:30:00Z"}
    path = folder / f"played-{next(_NUMBERS)}.jsonl"
    path.write_text("".join(json.dumps(e) + "\n" for e in sorted([*events, end], key=lambda e: e["ts"])))
    live.do("feed", path)
    wait_for(lambda: any(e.get("checkpoint") and e["finished"] >= str(last_day) for e in live.journal()), 120)


def review(live, family, universe, day, out, *more):
    """What it prints, and its warnings."""
    return streamcalc(
        "review", family, "--universe", universe, "--date", day, "--out", out, *live.options, *more
    )
