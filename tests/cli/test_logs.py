import logging
import time

from streamcalc.cli.common.logs import _Repeats


def test_a_line_that_keeps_coming_thins_to_a_reminder_and_is_new_after_a_pause(monkeypatch):
    repeats = _Repeats()

    def shown(seconds, line="the disk is full"):
        monkeypatch.setattr(time, "monotonic", lambda: seconds)
        record = logging.makeLogRecord({"msg": "%s", "args": (line,)})
        return repeats.filter(record) and record.getMessage()

    lines = {seconds: line for seconds in range(0, 900, 3) if (line := shown(seconds))}
    assert list(lines) == [0, 3, 6, 606] and lines[606] == "the disk is full (203 times in a row)"
    assert shown(900, "another") == "another" and shown(960) == "the disk is full"
