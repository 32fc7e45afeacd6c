import pytest

from tests.review.support import SELECTION_DAYS, Review, definition, write_rows


@pytest.fixture
def review(tmp_path):
    """Reviews these rows under a shipped rulebook, with any settings changed."""

    def run(rulebook, rows, day=None, prices=None, **settings):
        family = definition(rulebook, tmp_path / "own.toml", **settings) if settings else rulebook
        more = ["--prices", write_rows(tmp_path / "prices.csv", prices)] if prices else []
        universe = write_rows(tmp_path / "universe.csv", rows)
        return Review(family, universe, day or SELECTION_DAYS[rulebook], tmp_path / "out", *more)

    return run
