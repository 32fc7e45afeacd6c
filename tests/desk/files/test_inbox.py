"""The inbox, on synthetic files."""

import re
import urllib.request

from streamcalc.desk.files.inbox_folder import InboxFolder, is_open_for_writing
from streamcalc.desk.files.reading import may_be_unfinished
from streamcalc.importers.known_files import read_known_file
from tests.desk.files.samples import PAIR, bhavcopy, ecb, export, jsonl
from tests.desk.files.test_send import LAX, closes
from tests.support.either_log import embedded
from tests.support.processes import wait_for
from tests.support.scenario import MON, TUE, index, through


def failed(live):
    return [each for each in live.status(status=None)["attention"] if each["kind"] == "file"]


def names(folder):
    return {path.name for path in folder.iterdir()}


@embedded
def test_a_run_takes_what_is_put_in_its_inbox(live, scenario, tmp_path):
    scenario.add(members=PAIR, index=[index("PR")], checks=LAX)
    (inbox := tmp_path / "inbox").mkdir()
    files = {
        "a": jsonl(through(TUE)),
        "b": bhavcopy(TUE, KOEL=56, MYNA=100),
        "c": bhavcopy(MON, KOEL=110, MYNA=100),
        "d": export(("KOEL", "Bonus 1:1", TUE)),
        "e.csv": "<html>Access denied</html>\n",
        "f.csv.part": bhavcopy(MON, KOEL=1),
        ".g": bhavcopy(MON, KOEL=2),
    }
    for name, text in files.items():
        (inbox / name).write_text(text)
    with (inbox / "h").open("w") as slow:
        slow.write(ecb(MON))
        slow.flush()
        worker = live.worker(scenario.indices, "--inbox", inbox)
        wait_for(lambda: names(inbox) == {"done", "failed", "f.csv.part", ".g", "h"}, 60)
        slow.write(ecb(TUE).partition("\n")[2])
    assert closes(live) == [(str(MON), 1050), (str(TUE), 1060)]
    wait_for((inbox / "done/h").exists, 60)
    assert "took 6 fixings" in (inbox / "done/h.report.txt").read_text()

    [concern] = wait_for(lambda: failed(live), 60)
    assert "web page" in concern["reason"] and concern["needs_person"]
    assert str(inbox / "failed/e.csv.report.txt") in live.do("status", status=1)
    url = re.search(r"http://[0-9.:]+", worker.log.read_text())[0]
    wait_for(lambda: b"streamcalc_failed_files 1.0" in urllib.request.urlopen(f"{url}/metrics").read(), 60)
    (inbox / "e.csv").write_text(export())
    wait_for(lambda: not failed(live), 60)
    live.stop(worker)


def test_a_watcher_in_another_process_tells_status_of_a_failure(live, scenario, tmp_path):
    scenario.add(members=PAIR, index=[index("PR")], checks=LAX)
    live.worker(scenario.indices, "--partitions", 1)
    watcher = live.start("send", "--watch", inbox := tmp_path / "inbox")
    live.logged(watcher, "watching")
    live.status_once(lambda status: status["families"])
    (inbox / "actions.csv").write_text(export(("KOEL", "Demerger", TUE)))
    [concern] = wait_for(lambda: failed(live), 60)
    assert "KOEL" in concern["reason"] and "Demerger" in (inbox / "failed/actions.csv.report.txt").read_text()
    (inbox / "failed/actions.csv").unlink()
    wait_for(lambda: [r.get("files", []) for k, r in live.table("desk").items() if "inbox" in k] == [[]])
    assert not failed(live)
    live.stop(watcher)


def test_nothing_is_overwritten_and_only_a_good_file_of_its_name_ends_a_failure(tmp_path):
    folder = InboxFolder(tmp_path)

    def put(name, text, failure=None):
        (tmp_path / name).write_text(text)
        return str(folder.put_away(tmp_path / name, f"report on {text}", failure).relative_to(tmp_path))

    assert [put("a.csv.gz", text, "bad") for text in "12"] == ["failed/a.csv.gz", "failed/a~2.csv.gz"]
    put("b.csv", "3")
    assert [each.reason for each in InboxFolder(tmp_path).failures({}).files] == ["bad", "bad"]
    assert [put("a.csv.gz", text) for text in "45"] == ["done/a.csv.gz", "done/a~2.csv.gz"]
    assert not folder.failures({}).files
    assert (tmp_path / "failed/a.csv.gz").read_text() == "1"
    assert (tmp_path / "failed/a~2.csv.gz.report.txt").read_text().endswith("report on 2")
    assert put("x" * 255, "6", "bad") == "failed/" + "x" * 200


def test_a_file_that_may_be_half_written_is_told(save):
    with (path := save("")).open("w"):
        assert is_open_for_writing(path) and may_be_unfinished(path, None)
    assert not is_open_for_writing(path)
    assert may_be_unfinished(save(bhavcopy(MON, KOEL=110)[:-8]), None)
    assert not may_be_unfinished(save("no,kind\n"), None)
    cut, whole = save("Date,USD\n2024-01-08,1.0", "cut"), save(ecb(MON), "whole")
    assert may_be_unfinished(cut, read_known_file(cut))
    assert not may_be_unfinished(whole, read_known_file(whole))
