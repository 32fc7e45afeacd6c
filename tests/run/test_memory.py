"""What a run holds does not grow with its age. Objects are counted, since a process's size is too coarse."""

import gc
import re
import signal
import sys
from datetime import timedelta
from types import FunctionType, ModuleType

from streamcalc.core.limits import PRICE_DAYS, REMEMBER_DAYS
from tests.support.either_log import kafka_when_long
from tests.support.engines import fed
from tests.support.processes import running, wait_for
from tests.support.scenario import MON, action, at, closes, fx, index, member, rebalance, through, trade

WEEK = timedelta(7)
ONE_CUT = {"every": 86400}
NEW_A_WEEK = 300
# The real command, which says on a signal how many names all of its tables of symbols hold.
COUNTING = """
import gc, signal
from streamcalc.cli.app import main
from streamcalc.core.model.symbols import Symbols

def tell(*_):
    print("names held:", sum(len(each) for each in gc.get_objects() if isinstance(each, Symbols)), flush=True)

signal.signal(signal.SIGUSR1, tell)
main()
"""


def objects_in(root):
    seen, new = {id(root)}, [root]
    while new:
        found = (
            each for each in gc.get_referents(*new) if not isinstance(each, type | ModuleType | FunctionType)
        )
        new = list({id(each): each for each in found if id(each) not in seen}.values())
        seen.update(map(id, new))
    return len(seen)


def test_an_engine_holds_no_more_once_it_has_begun_to_forget_actions(scenario):
    members = [member("A", 100, 10), member("B", 100, 10)]
    scenario.add(
        members=members, index=[index("GTR", "gross", "USD")], schedule=ONE_CUT, start={"fx": {"USDINR": 80}}
    )
    engine, held, full = None, [], REMEMBER_DAYS // 7 + 3
    for week in range(full + 26):
        day = MON + week * WEEK
        engine = fed(
            scenario,
            action("dividend", "A", day, at(day, "08:00"), id=f"paid-{day}", amount=1),
            rebalance(day, members, ts=at(day, "08:00")),
            fx(at(day, "09:00"), "USDINR", 80),
            closes(day, A=100, B=100),
            engine=engine,
        )
        engine.cut(int(at(day + WEEK, "00:00").timestamp()) * 10**9)
        if week in (full, full + 25):
            engine.snapshot()  # as a live run does at each close
            held.append(objects_in(engine))
    assert not engine.groups[0].held
    assert held[1] - held[0] < 25  # not even one a week


def names_held(worker, log):
    asked = log.read_text().count("names held:")
    worker.send_signal(signal.SIGUSR1)
    return int(wait_for(lambda: re.findall(r"names held: (\d+)\n", log.read_text())[asked:])[0])


@kafka_when_long
def test_a_worker_lets_go_of_old_symbols_and_its_levels_are_the_same(scenario, live):
    scenario.add(members=[member("A", 100, 10)], index=[index("PR")], schedule=ONE_CUT)
    flags = "--indices", scenario.indices, "--clock", "event", "--partitions", 1, *live.topics.run_options
    sent, priced = [], (PRICE_DAYS // 7 + 1) * NEW_A_WEEK
    with running([sys.executable, "-c", COUNTING, "run", *flags], log := live.folder / "run.log") as worker:
        worker.log = log
        live.logged(worker, "calculating")
        for week in range(30):
            day, names = MON + week * WEEK, ["A", *(f"OPT-{week}-{n}" for n in range(NEW_A_WEEK))]
            sent += [trade(at(day, "09:30"), name, 100 + week) for name in names]
            if week % 15 == 14:
                live.send("ticks", *sent[-15 * len(names) :])
                live.heartbeat(at(day, "16:00"))
                published = live.lines(2 * (5 * week + 1))
                wait_for(lambda: 0 < names_held(worker, log) < 2.1 * priced, 30, "fewer names", every=0.5)
        live.stop(worker)
    assert len(sent) > 5 * priced
    assert published == scenario.run(sent, through(day)).lines
    live.command("audit")
