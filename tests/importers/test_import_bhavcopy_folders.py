"""Synthetic bhavcopies of March 2023, when NSE was shut on the 7th and the 30th."""

import zipfile

import pytest

from streamcalc.core.errors import InputError


def bhavcopy(day, symbols=range(30)):
    rows = (f"S{n:02},EQ,{100 * day + n},{day:02}-MAR-2023,\n" for n in symbols)
    return "SYMBOL,SERIES,CLOSE,TIMESTAMP,\n" + "".join(rows)


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "bhav/2023/MAR").mkdir(parents=True)
    for day in (2, 3, 6, 8, 9):
        (folder / f"cm{day:02}MAR2023bhav.csv").write_text(bhavcopy(day))
    return folder


def days(events):
    return [int(day[-2:]) for day in dict.fromkeys(event["date"] for event in events)]


def test_a_folder_is_read_at_any_depth_and_in_order_of_date(folder, imported, caplog):
    with zipfile.ZipFile(folder.parent / "sec_bhavdata_full_01032023.zip", "w") as archive:
        archive.writestr("bhav.csv", bhavcopy(1))
    (folder / ".DS_Store").write_bytes(b"\0")
    (folder / "cm10MAR2023bhav.csv.part").write_text("SYM")
    events = imported("bhavcopy", folder.parents[1])
    assert [event["price"] for event in events] == [
        100 * d + n for d in (1, 2, 3, 6, 8, 9) for n in range(30)
    ]
    assert "bhav.csv.part: is not named as a table" in caplog.text
    assert "180 closes of 6 days, 2023-03-01 to 2023-03-09, from 6 files" in caplog.text
    assert "; 0 trading days missing" in caplog.text


def test_missing_days_and_files_of_another_day_are_named(folder, imported, caplog):
    (folder / "cm03MAR2023bhav.csv").unlink()
    (folder / "sec_bhavdata_full_07032023.csv").write_text(bhavcopy(6))
    (folder / "BhavCopy_NSE_CM_0_0_0_20230310_F_0000.csv").write_text(bhavcopy(9))
    assert len(imported("bhavcopy", folder)) == 4 * 30
    assert "07032023.csv: is named for 2023-03-07, but holds 2023-03-06" in caplog.text
    assert [message for message in caplog.messages if message.startswith("missing")] == [
        "missing trading days: 2023-03-03",
        "missing trading days: 2023-03-10",
    ]


@pytest.mark.parametrize("day", [2, 6, 9])
@pytest.mark.parametrize(
    "damage",
    [lambda text: text[:200], lambda text: text[: text.index("S12")], lambda _: "", lambda _: "<html>404"],
    ids=["in a row", "between rows", "empty", "a web page"],
)
def test_a_bad_download_stops_the_import_or_is_listed(folder, imported, caplog, day, damage):
    (folder / (name := f"cm{day:02}MAR2023bhav.csv")).write_text(damage(bhavcopy(day)))
    with pytest.raises(InputError, match=f"{name}.*--skip-bad-files"):
        imported("bhavcopy", folder)
    assert days(imported("bhavcopy", folder, "--skip-bad-files")) == [d for d in (2, 3, 6, 8, 9) if d != day]
    assert f"passed over {folder / name}" in caplog.text
    assert f"missing trading days: 2023-03-{day:02}" in caplog.text


def test_a_thin_day_is_not_cut_short_and_a_second_file_adds_its_other_symbols(folder, imported):
    (folder / "cm06MAR2023bhav.csv").write_text(bhavcopy(6, range(0, 18, 2)))
    (folder / "sec_bhavdata_full_06032023.csv").write_text(bhavcopy(6, [0, 1, 29]))
    prices = [event["price"] for event in imported("bhavcopy", folder) if event["date"] == "2023-03-06"]
    assert sorted(prices) == [600, 601, 602, 604, 606, 608, 610, 612, 614, 616, 629]


def test_rival_closes_and_nothing_to_import_are_never_passed_over(folder, imported, tmp_path):
    (folder / "other.csv").write_text(bhavcopy(6).replace("611", "612"))
    with pytest.raises(InputError, match="S11 is 612 here and 611 there"):
        imported("bhavcopy", folder, "--skip-bad-files")
    (empty := tmp_path / "empty").mkdir()
    with pytest.raises(InputError, match="holds no file"):
        imported("bhavcopy", empty)
    (empty / "a.csv").touch()
    with pytest.raises(InputError, match="none of the files"):
        imported("bhavcopy", empty, "--skip-bad-files")
