"""A live run with an operator at it, whose commands run in this process."""

import json
from datetime import datetime
from decimal import Decimal

from typer.testing import CliRunner

from streamcalc.cli.app import app
from streamcalc.core.errors import InputError, StreamcalcError
from tests.support.live import Live
from tests.support.processes import wait_for


class Operated(Live):
    def do(self, *args, status=0, typed=None):
        """What the command printed, with its error."""
        result = CliRunner().invoke(app, [args[0], *self.options, *map(str, args[1:])], input=typed)
        code, error = result.exit_code, result.exception
        if isinstance(error, StreamcalcError):
            code = 2 if isinstance(error, InputError) else 1
        elif error and not isinstance(error, SystemExit):
            raise error
        shown = result.stdout + (str(error) if isinstance(error, StreamcalcError) else "")
        assert status in (code, None), shown
        return shown

    def status(self, *args, status=0):
        return json.loads(self.do("status", "--json", *args, status=status), parse_float=Decimal)

    def status_once(self, condition):
        return wait_for(lambda: condition(found := self.status(status=None)) and found, 60)

    def table(self, topic):
        """A compacted topic as its reader sees it."""
        latest = dict(self.topics.read_keyed(topic))
        return {
            key.decode(): json.loads(value, parse_float=Decimal) for key, value in latest.items() if value
        }

    def last(self, index, ts):
        """The index's level of that cut, once it is published."""

        def find():
            records = (json.loads(line, parse_float=Decimal) for line in self.read("levels"))
            own = (r for r in records if r["index"] == index and r["type"] != "notice")
            return next((r for r in own if datetime.fromisoformat(r["ts"]) == ts), None)

        return wait_for(find, 60, f"{index} at {ts}")
