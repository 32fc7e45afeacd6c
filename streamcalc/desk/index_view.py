"""What the desk knows of one index, and when it should next hear of it.

There are two clocks. A record's `ts` is event time, which is years ago when a day is replayed. `heard` and
`due` are wall time. Topics are not ordered among themselves, so a directory record may come before the
previous day's last levels or after its own day's first.
"""

from datetime import date, datetime
from decimal import Decimal
from typing import Any

from streamcalc.desk.chart_line import MAX_POINTS, ChartLine
from streamcalc.publish.messages import Close, Detail, Directory, Intraday, Notice

Message = Intraday | Close | Notice | Directory | Detail

MAX_NOTICES = 20
SPARK_POINTS = 48
DEFAULT_EVERY_SECONDS = 15


class Watch:
    def __init__(self, index: str, family: str | None = None) -> None:
        self.index, self._family = index, family
        self._directory: Directory | None = None
        self._detail: Detail | None = None
        self._latest: Intraday | Close | None = None
        self._last_close: Close | None = None
        self._hold: Notice | None = None
        self._notices: list[Notice | Close] = []
        self._heard = self._directory_heard = self._first_seen = 0.0
        self._seen_every: float = DEFAULT_EVERY_SECONDS
        self._trace = ChartLine()
        self._high = self._low = Decimal()

    @property
    def is_unopened(self) -> bool:
        """Whether it is known only from the workers' roster."""
        return not (self._directory or self._latest or self._notices)

    def level_at(self, ts: datetime | None) -> Decimal | None:
        return self._latest.level if self._latest and self._latest.ts == ts else None

    def previous_close_on(self, day: date) -> Decimal | None:
        return self._previous_close(self._latest) if self._latest and self._latest.date == day else None

    def take(self, message: Message, heard: float) -> None:
        match message:
            case Intraday() | Close(revision=0):
                self._take_level(message, heard)
            case Close():
                self._take_revision(message, heard)
            case Notice():
                self._note(message)
                if message.status == "held" and not (self._latest and self._latest.seq > message.seq):
                    self._hold = message
            case Directory() if message != self._directory:
                self._directory, self._directory_heard = message, heard
            case Detail():
                self._detail = message

    def _take_level(self, record: Intraday | Close, heard: float) -> None:
        before, time = self._latest, record.ts.timestamp()
        if before and before.seq == record.seq and before == record:  # MQTT repeats after a reconnect
            return
        if not before or before.date != record.date or time < (since := before.ts.timestamp()):
            self._trace, self._high, self._low = ChartLine(), record.level, record.level
            self._first_seen = time
        elif isinstance(record, Intraday) and record.seq == before.seq + 1 and time > since:
            self._seen_every = time - since
        self._latest, self._heard = record, heard
        if self._hold and self._hold.seq < record.seq:
            self._hold = None
        if isinstance(record, Close):
            self._last_close, self._high, self._low = record, record.high, record.low
        else:
            self._high, self._low = max(self._high, record.level), min(self._low, record.level)
            self._trace.add(time, float(record.level))

    def _take_revision(self, close: Close, heard: float) -> None:
        self._note(close)
        if self._last_close and self._last_close.date == close.date:
            self._last_close = close
        current = self._latest or self._directory
        if not current or current.date <= close.date:
            self._take_level(close, heard)

    def _note(self, record: Notice | Close) -> None:
        if record not in self._notices:
            self._notices = [record, *self._notices][:MAX_NOTICES]

    def row(self) -> dict[str, Any]:
        """Its line on the board. Prices are text, so that the page shows the digits that were published."""
        directory, latest = self._directory, self._latest
        state, due = self._expectation()
        newest = latest or directory or self._hold
        row: dict[str, Any] = {
            "id": self.index,
            "family": self._family,
            "state": state,
            "due": due,
            "currency": newest and newest.currency,
            "indicative": latest is not None and latest.status == "indicative",
            "noted": any(notice.date >= newest.date for notice in self._notices) if newest else False,
        }
        if directory:
            row |= {"name": directory.name, "family": directory.family, "timezone": directory.timezone}
        if latest:
            row |= {"ts": latest.ts.timestamp(), "heard": self._heard, "reason": latest.reason}
            row |= {"level": f"{latest.level:f}", "high": f"{self._high:f}", "low": f"{self._low:f}"}
            if isinstance(latest, Intraday) and (day := self._directory_of(latest)):
                row["partial"] = self._first_seen > day.opens_at.timestamp()  # high and low are only bounds
            if previous := self._previous_close(latest):
                change = latest.level - previous
                row |= {"previous": f"{previous:f}", "change": f"{change:+f}"}
                row["percent"] = float(100 * change / previous)
        if self._hold:
            row["reason"] = self._hold.reason
        return row

    def spark(self) -> dict[str, Any]:
        return self._chart(SPARK_POINTS)

    def panel(self) -> dict[str, Any]:
        """All that the page shows of the chosen index."""
        detail, latest = self._detail, self._latest
        return {
            "row": self.row(),
            "chart": self._chart(MAX_POINTS),
            "latest": latest,
            "directory": self._directory,
            "detail": detail if detail and (not latest or detail.date == latest.date) else None,
            "notices": self._notices,
        }

    def _chart(self, at_most: int) -> dict[str, Any]:
        times, levels = self._trace.points(at_most).tolist()
        day = self._latest and self._directory_of(self._latest)
        session = [day.opens_at.timestamp(), day.until.timestamp()] if day else None
        return {"times": times, "levels": levels, "session": session}

    def _directory_of(self, record: Intraday | Close) -> Directory | None:
        return self._directory if self._directory and self._directory.date == record.date else None

    def _previous_close(self, latest: Intraday | Close) -> Decimal | None:
        if isinstance(latest, Close):
            return latest.previous_close
        if day := self._directory_of(latest):
            return day.previous_close
        return self._last_close.level if self._last_close and self._last_close.date < latest.date else None

    def _expectation(self) -> tuple[str, float | None]:
        """Its state, and the wall time after which silence means that its feed has stopped."""
        directory, latest = self._directory, self._latest
        every = directory.every if directory else self._seen_every
        slack = max(every / 2, 1)  # so that silence is reported before a second cut is missed

        def after_pause(since: datetime, heard: float, resumes: datetime) -> float:
            # A replayed pause is given its real length. A live one ends by the clock.
            due = heard + max(resumes.timestamp() - since.timestamp(), 0)
            return (min(due, resumes.timestamp()) if resumes.timestamp() > heard else due) + every + slack

        if self._hold:
            return "held", None
        if directory and (not latest or latest.date < directory.date):
            return "opening", after_pause(directory.ts, self._directory_heard, directory.opens_at)
        if not latest:
            return "unopened" if self.is_unopened else "opening", None
        day = self._directory_of(latest)
        if isinstance(latest, Close):
            return "closed", after_pause(latest.ts, self._heard, day.next_opens_at) if day else None
        if day and latest.ts.timestamp() + every > day.until.timestamp():
            return "closing", after_pause(latest.ts, self._heard, day.closes_at)
        return latest.status, self._heard + every + slack
