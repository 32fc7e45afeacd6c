"""What `status` says of a futures close that is in doubt."""

from streamcalc.core.model.records import Levels
from streamcalc.desk.situation.remedies import Remedies
from streamcalc.formats.event_files.data_folder import event_files
from streamcalc.formats.files.read_options import AS_WRITTEN
from streamcalc.publish.status.group_reporter import GroupReporter
from streamcalc.replay import driver
from tests.support.rolling import FRI, THU, H, define, market


def test_a_twap_that_lacks_trades_can_be_confirmed_or_restated(scenario):
    define(scenario).write(market({(FRI, H): [100] * 3}, [THU, FRI]))
    engine = driver.start_engine([scenario.data], None, None, AS_WRITTEN)
    reporter = GroupReporter(engine.groups[0], None)
    for outputs in driver.replay(engine, event_files([scenario.data]), AS_WRITTEN, print):
        for levels in (each for each in outputs if isinstance(each, Levels)):
            reporter.calculated(engine.groups[0].cut(levels))
    [doubt] = reporter.report().doubts
    commands = [remedy.command or "" for remedy in Remedies().of_doubt(doubt, FRI, is_open=False)]
    assert (doubt.cause, doubt.subject) == ("missing_trades", H)
    assert commands[1].startswith(f"streamcalc confirm {H}") and f"--from {FRI}" in commands[2]
