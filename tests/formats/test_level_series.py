"""Synthetic series, in their providers' layouts."""

from datetime import date

import pytest

from streamcalc.core.errors import InputError
from streamcalc.formats.files.read_options import AS_WRITTEN
from streamcalc.formats.level_series import read_series


@pytest.mark.parametrize(
    "text",
    [
        "observation_date,OWN\n2031-03-14,.\n2031-03-17,1250\n",
        "Date,Close/Last,Open\n03/17/2031,1250,1\n",
        'Date,Open,Close*,Adj Close**\n"Mar 17, 2031",1,"1,250.00",2\n',
        "Date,Close\n3/17/2031 16:00:00,1250\n",
        "time,open,close\n2031-03-17T09:15:00+05:30,1,1250\n",
        'Index Level :,Price\nCurrency :,USD\n\nDate,OWN Standard\n"Mar 17, 2031",1250\n',
        "Date;Symbol;Indexvalue\n17.03.2031;OWN;1250;\n",
        "Security,OWN Index\nPeriod,D\n\nDates,PX_LAST\n3/17/2031,1250\n",
    ],
)
def test_a_providers_layout_gives_its_closes(save, text):
    assert read_series(save(text), AS_WRITTEN) == {"": {date(2031, 3, 17): 1250}}


def test_an_evening_in_utc_may_be_the_next_day(save):
    with pytest.raises(InputError, match="row 2, column date"):
        read_series(save("Date,Close\n2031-03-16 18:30:00+00:00,1250\n"), AS_WRITTEN)
