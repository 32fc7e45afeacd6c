"""Synthetic tables of daily prices for a running calculator."""

from tests.desk.files.samples import PAIR, jsonl
from tests.desk.files.test_send import LAX, closes
from tests.support.either_log import embedded
from tests.support.processes import wait_for
from tests.support.scenario import MON, THU, TUE, WED, action, index, through


@embedded
def test_send_feed_and_restate(live, scenario, save):
    scenario.add(members=PAIR, index=[index("PR")], checks=LAX)
    live.do("feed", save(f"Date,KOEL,MYNA\n{MON},110,100\n", "a.csv"), "--indices", scenario.indices)
    live.worker(scenario.indices)
    live.status_once(lambda status: status["families"])
    live.do("feed", save(f"Date,KOEL,MYNA\n{TUE},120,100\n", "b.csv"))
    shown = live.do("send", save(f"date,symbol,close\n{WED},KOEL,130\n", "c"), save(jsonl(through(WED)), "d"))
    assert "daily prices" in shown
    wait_for(lambda: closes(live) == [(str(MON), 1050), (str(TUE), 1100), (str(WED), 1150)])

    mended = save(f"Date,Close\n{MON},1\n{TUE},122\n", "KOEL.csv")
    live.do("restate", mended, "--from", TUE, "--who", "asha", "--why", "a wrong close", "--yes")
    assert closes(live)[-1] == (str(TUE), 1110)

    bonus = save(jsonl(action("bonus", "KOEL", THU, new=1, held=10)), "e.jsonl")
    lowered = save(f"Date,KOEL\n{WED},118.18\n{THU},118.5\n", "f.csv")
    for command in ("send", "feed"):
        assert "look adjusted for its bonus" in live.do(command, bonus, lowered, status=2)
