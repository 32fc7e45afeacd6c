"""What every release has stored must open whole, and calculate on. The samples are synthetic."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import cramjam
import pytest

from streamcalc.core.errors import InputError
from streamcalc.formats.stored import migrate_v1, migrate_v3
from streamcalc.formats.stored.journal import CHECKPOINT
from streamcalc.formats.stored.versions import STATE
from streamcalc.history.store.writing import Writer
from tests.history.support import Publisher, reading, streamed
from tests.stored.make import THE_REST
from tests.support.live import Live, by_index
from tests.support.processes import cli
from tests.support.scenario import START, TUE, WED, Scenario, replay

VERSIONS = pytest.mark.parametrize(
    "samples", sorted(Path(__file__).parent.glob("v*")), ids=lambda path: path.name
)


def plain(stored):
    return json.loads(bytes(cramjam.zstd.decompress(stored)))


def is_within(old, new):
    if isinstance(old, dict):
        return all(key in new and is_within(value, new[key]) for key, value in old.items())
    if not isinstance(old, list):
        return old == new
    if all(isinstance(each, int | str) for each in old) and sorted(map(str, old)) == sorted(map(str, new)):
        return True  # it may be a set
    has_grown = bool(old) and not isinstance(old[0], dict | list | str)  # a record stored as numbers
    return (len(old) == len(new) or (has_grown and len(old) < len(new))) and all(map(is_within, old, new))


@VERSIONS
@pytest.mark.parametrize("archive", ["event-clock", "wall-clock"])
def test_an_archive_passes_its_audit(samples, archive):
    published = sum(len(path.read_text().splitlines()) for path in (samples / archive / "expected").iterdir())
    assert f"ok: {published} records" in cli("audit", samples / archive).stdout and published > 5


@VERSIONS
def test_checkpoints_lose_no_field(samples):
    paths = list(samples.glob("*/checkpoints/*"))
    assert len(paths) >= 4
    for path in paths:
        again = CHECKPOINT.encode(CHECKPOINT.read(path))
        content = plain(path.read_bytes())["content"]
        if samples.name == "v1":
            migrate_v1.migrate_checkpoint(content)
        if plain(path.read_bytes())["version"] <= 4:
            migrate_v3.migrate_checkpoint(content)
        assert is_within(content, plain(again)["content"])


@VERSIONS
def test_a_saved_close_carries_on_as_the_unbroken_run(samples, tmp_path):
    whole = replay(samples / "data", tmp_path / "whole").records
    rest = replay(samples / "data", tmp_path / "rest", samples / "state.json.zst").records
    assert rest == whole[-len(rest) :] and sum(r["date"] == str(TUE) for r in rest) >= 16


@pytest.mark.parametrize(
    "folder", sorted(Path(__file__).parent.glob("v*/one-machine")), ids=lambda p: p.parent.name
)
def test_the_backup_of_a_run_on_one_machine_goes_on_as_the_unbroken_run(folder, tmp_path):
    data = folder.parent / "data"
    whole = replay(data, tmp_path / "whole").out / "levels.jsonl"
    rest = Scenario(tmp_path / "rest").write(*THE_REST).data
    with Live(None, "", tmp_path, shutil.copytree(folder, tmp_path / "live")) as live:
        assert "ok:" in live.command("audit").stdout
        worker = live.worker(data / "indices")
        live.command("feed", rest)
        live.lines(len(whole.read_bytes().splitlines()))
        live.stop(worker)
        assert live.levels_file.read_bytes() == whole.read_bytes()
    with closing(sqlite3.connect(live.path / "log.sqlite")) as db:
        assert db.execute("PRAGMA journal_mode").fetchone() == ("wal",)


@pytest.mark.parametrize(
    "folder", sorted(Path(__file__).parent.glob("v*/history")), ids=lambda p: p.parent.name
)
def test_a_history_gives_all_that_was_published_and_can_be_added_to(folder, tmp_path):
    path = Path(shutil.copy(folder / "history.sqlite", tmp_path))
    published = by_index((folder / "levels.jsonl").read_bytes().splitlines())
    assert streamed(path) == published
    with reading(path) as history:
        closes = [json.loads(one.record) for one in history.closes("SHARES", all_revisions=True)]
        assert [(c["revision"], "backtested" in c) for c in closes][1:] == [(0, 1), (0, 0), (0, 0), (1, 0)]
        points = history.attribution("SHARES", START)
        assert float(sum(row.points for row in points.rows)) == pytest.approx(closes[-1]["level"] - 1000)
        assert not points.gaps and not history.gaps("SHARES")
        assert history.members("SHARES") and history.adjustments("SHARES")
    (publisher := Publisher()).published = published
    with closing(Writer(path)) as writer, writer.transaction():
        writer.add_levels(publisher.day(WED, 70))
    assert streamed(path) == published


def test_a_later_version_is_refused_as_such():
    stored = plain((Path(__file__).parent / "v1/state.json.zst").read_bytes())
    with pytest.raises(InputError, match="version 99, which needs a later release"):
        STATE.decode(json.dumps(stored | {"version": 99}).encode(), "a state")


def test_an_archive_of_release_0_1_is_audited_under_that_releases_checks():
    """It has jumps in a tick, a close and a rate, a holiday, a mock tick, a late close and a duplicate."""
    assert "ok: 22 records" in cli("audit", Path(__file__).parent / "doubts-under-v1").stdout


def test_a_difference_in_an_old_archive_names_its_release(tmp_path):
    archive = shutil.copytree(Path(__file__).parent / "doubts-under-v1", tmp_path / "archive")
    levels = archive / "expected/levels-0.jsonl"
    levels.write_text(levels.read_text().replace("is kept out", "is let in", 1))
    shown = cli("audit", archive, status=1).stdout
    assert "USD differs" in shown and "Release 0.1.0 wrote it" in shown
