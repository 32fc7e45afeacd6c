import pytest

from tests.review.support import definition, streamcalc


def schedule(family, year):
    stdout, stderr = streamcalc("schedule", family, "--year", year)
    assert not stderr
    return [" ".join(line.split()).replace(f"{year}-", "") for line in stdout.splitlines()[1:]]


@pytest.mark.parametrize(
    ("family", "year", "line"),
    [
        ("digital-india", 2024, "02-29 03-06 03-08 03-15"),
        ("digital-india", 2024, "08-30 09-11 09-13 09-20"),
        ("digital-india", 2008, "02-29 03-12 03-14 03-20"),  # Good Friday
        ("digital-india", 2026, "05-29 06-10 06-12 06-19"),  # only the US is closed on the 19th
        ("india-shariah", 2024, "05-31 06-12 - 06-21"),
        ("india-shariah", 2022, "02-28 03-09 - 03-17"),  # Holi on the third Friday
        ("india-shariah", 2022, "08-30 09-07 - 09-16"),  # Ganesh Chaturthi on 31 August
        ("india-quality", 2024, "05-31 05-31 05-31 06-21"),
        ("india-quality", 2025, "05-30 05-30 05-30 06-20"),
        ("india-infrastructure", 2020, "08-21 09-11 - 09-18"),  # eight trading days follow the 18th
        ("india-infrastructure", 2025, "08-15 09-05 - 09-12"),  # only seven follow the 19th
        ("india-infrastructure", 2022, "08-19 09-09 - 09-16"),  # five Fridays
        ("india-infrastructure", 2024, "Members are checked on 03-28, 06-28, 09-30, 12-31."),  # Good Friday
        ("india-futures", 2024, "FMINZ24 FMINH25 12-17 12-17 12-20"),
    ],
)
def test_dates(family, year, line):
    assert line in schedule(family, year)


@pytest.mark.parametrize(
    ("family", "count"),
    [("digital-india", 4), ("india-shariah", 4), ("india-futures", 4), ("india-quality", 1)],
)
def test_how_many_a_year(family, count):
    assert len(schedule(family, 2023)) == count


@pytest.mark.parametrize(
    ("family", "calendar", "holidays", "line"),
    [
        ("india-quality", "XBOM", "2024-05-31, 2024-06-21", "05-31 05-31 05-31 06-24"),
        ("india-shariah", "XBOM", "2024-06-12", "05-31 06-11 - 06-21"),
        ("india-infrastructure", "XNYS", "2024-09-10", "08-16 09-05 - 09-13"),
    ],
)
def test_holidays_beside_the_definition(tmp_path, family, calendar, holidays, line):
    (tmp_path / "calendars").mkdir()
    (tmp_path / "calendars" / f"{calendar}.toml").write_text(f"closed_days = [{holidays}]")
    assert line in schedule(definition(family, tmp_path / "own.toml"), 2024)


@pytest.mark.parametrize(("family", "calendar"), [("india-quality", "XBOM"), ("india-futures", "XEUR")])
def test_a_year_that_the_calendar_does_not_cover(family, calendar):
    stdout, stderr = streamcalc("schedule", family, "--year", 2090)
    assert "2090-06-16" in stdout
    assert f"calendar {calendar} does not cover 2090" in stderr
