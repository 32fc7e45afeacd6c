import pytest
from typer.testing import CliRunner

from streamcalc.cli.app import app
from streamcalc.core.errors import InputError, StreamcalcError
from tests.support.processes import real_data
from tests.support.scenario import replay

OURS = {"PR": (1000, 1010, 1021.02, 1001, 2002), "TR": (3000, 3030, 3060, 3000, 6000)}
THEIRS = "Date;Open;Close\n" + "".join(
    f"{day}.01.2024;1;{level}\n"
    for day, level in (
        (22, "2.000,00"),
        (19, "-"),
        (18, "1.020,00"),
        (17, "1.015,00"),
        (16, "1.010,00"),
        (15, "1.000,00"),
    )
)


def compare(*args):
    result = CliRunner().invoke(app, ["compare", *map(str, args)])
    return " ".join(result.stdout.split()), result.exception


@pytest.fixture
def ours(save, tmp_path):
    rows = (
        f"2024-01-{d},{i},{v:.2f}\n" for i in OURS for d, v in zip((15, 16, 18, 19, 22), OURS[i], strict=True)
    )
    save("date,index,level\n" + "".join(rows), "closes.csv")
    save(
        "date,index,why\n2024-01-18,PR,split S1 on A\n2024-01-18,TR,dividend D1\n2024-01-16,PR,other\n",
        "adjustments.csv",
    )
    return tmp_path


def test_it_gives_the_gaps_the_step_and_its_adjustments(ours, save):
    text, error = compare(ours, save(THEIRS, "theirs.csv"))
    assert "PR is nearest" in text and "median gap 5.000 bp, worst 10.000 bp on 2024-01-18" in text
    assert "missing from ours: 2024-01-17 1 day missing from theirs: 2024-01-19" in text
    assert text.endswith("Our adjustments 2024-01-18 1021.02 1020.00 +10.00 +10.00 split S1 on A")
    assert type(error) is StreamcalcError and "1 bp on 2 days, first on 2024-01-18" in str(error)


@pytest.mark.parametrize(
    ("options", "passes"),
    [
        (["--tolerance", "10"], True),
        (["--tolerance", "9.99"], False),
        (["--to", "2024-01-17"], True),
        (["--index", "tr"], False),
        (["--index", "tr", "--rebase"], True),
    ],
)
def test_it_fails_only_past_the_tolerance(ours, save, options, passes):
    theirs = save(THEIRS.replace("17.01.2024;1;1.015,00\n", ""), "theirs.csv")
    error = compare(ours / "closes.csv", theirs, *options)[1]
    assert error is None if passes else type(error) is StreamcalcError


@pytest.mark.parametrize(
    ("day", "options", "fails"),
    [
        (12, [], False),
        (17, [], True),
        (23, [], True),
        (23, ["--to", "2024-01-22"], False),
        (17, ["--from", "2024-01-17"], True),
        (17, ["--from", "2024-01-18"], False),
    ],
)
def test_it_fails_if_we_lack_a_day_of_theirs_since_our_first(ours, save, day, options, fails):
    theirs = save(f"date,level\n2024-01-15,1000\n2024-01-19,1001\n2024-01-{day},1000\n", "theirs.csv")
    error = compare(ours, theirs, *options)[1]
    assert str(error) == (f"PR lacks 1 day that they have, first 2024-01-{day}" if fails else "None")


def test_a_providers_name_may_change_its_letter_case(ours, save):
    theirs = save("Index Name,Date,Close\nNifty 50,15 Jan 2024,1000\nNIFTY 50,16 Jan 2024,1010\n")
    assert "PR against Nifty 50 2 days" in compare(ours, theirs)[0]


def test_with_rebase_the_nearest_index_is_that_which_moves_alike(ours, save):
    theirs = save("date,level\n2024-01-15,3000\n2024-01-18,3063.06\n2024-01-22,6006\n", "theirs.csv")
    text, error = compare(ours, theirs, "--rebase")
    assert "PR against" in text and "worst 0.000 bp" in text and error is None


@pytest.mark.parametrize(
    "theirs",
    [
        "Date,Open,Close\n2024-01-15 00:00:00+05:30,1,1000\n2024-01-16 00:00:00+05:30,1,1010\n",
        ",level\n2024-01-15,1000\n2024-01-16,1010\n",
        ",Date,Close\n0,2024-01-15,1000\n1,2024-01-16,1010\n",
        "Effective date ,Birds 30\n01/15/2024,1000\n01/16/2024,1010\n",
        "<TICKER>,<PER>,<DATE>,<TIME>,<CLOSE>\r\n^B,D,20240115,000000,1000\r\n^B,D,20240116,000000,1010\r\n",
        "Price,Open,Close\r\nTicker,^B,^B\r\nDate,,\r\n2024-01-15,1,1000\r\n2024-01-16,1,1010\r\n",
        "Ticker;^B;^B\nPrice;Open;Close\nDate;;\n2024-01-15;1;1000\n2024-01-16;1;1010\n",
        "observation_date,BIRDS\n2024-01-15,1000\n2024-01-16,1010\n",
        "Date,Open,Close\r\n15-January-2024,1,1000,\r\n16-January-2024,1,1010,\r\n",
    ],
)
def test_histories_as_they_are_downloaded_or_saved(ours, save, theirs):
    text, error = compare(ours, save(theirs, "theirs.csv"))
    assert "2 days from 2024-01-15 to 2024-01-16 median gap 0.000 bp, worst 0.000" in text and error is None


@pytest.mark.parametrize(
    ("own", "other", "options", "said"),
    [
        ((0, 12.5, 0), (0, 12.5, 0), [], "worst 0.000 bp"),
        ((0, 12.5, 0), (0, 25, 0), ["--rebase"], "worst 0.000 bp"),
        ((0, 0, 0), (0, 0, 0), ["--rebase"], "worst 0.000 bp"),
        ((10.01, 10.01, 0), (10.01, 10.01, 10.01), [], "2024-01-17 0 10.01 -10000.00 -10000.00"),
        ((10.01, 10.01, 10.01), (10.01, 10.01, 0), [], "2024-01-17 10.01 0 +10000.00 +10000.00"),
    ],
)
def test_a_level_may_be_0_on_either_side(save, own, other, options, said):
    line = '{"type":"close","index":"X","date":"2024-01-%d","level":%s}\n'
    records = save("".join(line % each for each in enumerate(own, 15)), "levels.jsonl")
    theirs = save("".join(f"2024-01-{day},{level}\n" for day, level in enumerate(other, 15)), "b.csv")
    text, error = compare(records, theirs, *options)
    assert "3 days" in text and said in text and (error is None) == ("worst" in said)


def test_rounding_is_no_step(save):
    own, other = (
        save("date,level\n2024-01-15,10.004\n2024-01-16,10.006\n"),
        save("2024-01-15,10.00\n2024-01-16,10.01\n", "b.csv"),
    )
    assert "never stepped" in compare(own, other)[0]


def test_records_are_read_and_indices_are_paired_by_name(ours, save):
    line = '{"type":"%s","index":"TR","date":"2024-01-15","level":%s}\n'
    levels = save(line % ("close", 1) + line % ("close", 3000) + line % ("intraday", 5), "levels.jsonl")
    text, error = compare(ours, levels)
    assert "TR against TR 1 day" in text and error is None


@pytest.mark.parametrize(
    ("theirs", "problem"),
    [
        ("date,level\n2020-01-15,1\n", "no day to compare"),
        ("date,a,b\n2024-01-15,1,2\n", "no column level or close"),
        (
            "date,level\n2024-01-15,1\n2024-01-15,2\n",
            "row 3, column level: 2024-01-15 has 2 here, and 1 above",
        ),
        ("date,level\n2024-01-15,-1\n", "must be a number, 0 or more"),
        ("Price,Close,Close\nTicker,A,B\nDate,,\n2024-01-15,1,2\n", "has date, close_a, close_b"),
        ("Price,Close\nTicker,A\nDate,\n2024-01-15,x\n", "row 4, column close"),
        ("date,level\n01/02/2024,1\n", "--date-order"),
        ("index,date,level\nX,2024-01-15,1\nY,2024-01-15,1\n", "--their-index: must name one of X, Y"),
    ],
)
def test_unusable_input(ours, save, theirs, problem):
    error = compare(ours, save(theirs, "theirs.csv"))[1]
    assert isinstance(error, InputError) and problem in str(error)


def test_nses_own_histories(tmp_path):
    replay(real_data("nifty50-2023q1"), tmp_path, closes_only=True, levels_only=True)
    for pattern, index in (("NIFTY 50_Hist*", "NIFTY50"), ("nifty50_tri_*", "NIFTY50TR")):
        [theirs] = real_data("as-users-have-them").glob(pattern)
        text, error = compare(tmp_path, theirs, "--tolerance", 0.05, "--to", "2023-03-29")  # as our data does
        assert f"{index} against NIFTY 50" in text and error is None
