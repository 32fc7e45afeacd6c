"""A price that a broker had kept is not today's trade."""

import random
from datetime import date

import pytest

from streamcalc.feeds.converter import Converter
from streamcalc.feeds.instruments import Instruments
from tests.support.broker_frames import Snapshot, kite_frame, kite_packet
from tests.support.feeds import T0, Converted, encoded, kite

HOUR, DAY = 3_600_000, 86_400_000
MIDNIGHT = T0 - 11 * HOUR


def relayed(price, ms=T0, symbol="A", exchange="NSE", broker="zerodha", mode=2, **data):
    top = {"type": "market_data", "exchange": exchange, "symbol": symbol, "broker": broker, "mode": mode}
    return top | {"data": {"ltp": price, "timestamp": ms} | data}


def prices(converter, *messages, **settings):
    ticks, rejects = converter.convert([(encoded(each), "m", 1, T0) for each in messages], **settings)
    assert not rejects
    return [tick.price for tick in ticks]


def test_a_relayed_snapshot_is_a_trade_only_when_its_volume_has_grown():
    volumes = [0, 0, 50, 50, 70, 60, 75]
    got = Converted("openalgo", *(relayed(n + 1.0, T0 + n, volume=v) for n, v in enumerate(volumes)))
    assert ([row[3] for row in got.rows], got.left_out) == (["3", "5", "7"], {"cached": 4})


def test_the_volume_starts_again_each_day():
    days = [(0, 900), (DAY, 900), (DAY + 1, 20), (2 * DAY, 19)]
    messages = [relayed(n + 1.0, T0 + later, volume=v) for n, (later, v) in enumerate(days)]
    assert [row[3] for row in Converted("openalgo", *messages).rows] == ["1", "3", "4"]


def test_a_relayed_snapshot_whose_last_trade_was_yesterday_is_cached_whatever_its_volume():
    got = Converted(
        "openalgo",
        relayed(1.0, volume=900, ltt=T0 - 20 * HOUR),
        relayed(2.0, T0 + 1, volume=800, ltt=T0 - HOUR),
    )
    assert (got.rows, got.left_out) == ([("trade", T0 + 1, "NSE:A", "2")], {"cached": 1})


def test_an_unchanged_volume_shows_that_no_trade_was_missed():
    converter = Converter("openalgo")
    assert prices(converter, relayed(1.0, volume=5), relayed(1.0, symbol="B", volume=0)) == [1.0]
    assert not prices(converter, relayed(1.0, T0 + 9, volume=5), relayed(1.0, T0 + 9, "B", volume=0))
    assert converter.repeated == {"NSE:A"}


def test_an_index_needs_no_volume():
    messages = [relayed(n + 1.0, T0 + n, exchange="NSE_INDEX", volume=0) for n in range(2)]
    assert len(Converted("openalgo", *messages).rows) == 2


def test_openalgo_on_upstox_has_midnight_for_a_time():
    messages = [relayed(1.0, MIDNIGHT, volume=5), relayed(2.0, MIDNIGHT, volume=6, ltt=T0 - 9)]
    got = Converted("openalgo", *messages, arrived=T0)
    assert got.rows == [("trade", T0, "NSE:A", "1"), ("trade", T0 - 9, "NSE:A", "2")]
    assert Converted("openalgo", messages[0]).counts.rejects == {"no_time": 1}


def test_openalgo_on_fyers_has_a_mid_for_a_price_in_depth_mode():
    depth = {"buy": [{"price": 9.0}], "sell": [{"price": 11.0}]}
    got = Converted("openalgo", relayed(10.0, broker="fyers", mode=3, depth=depth))
    assert got.rows == [("quote", T0, "NSE:A", "9", "11")]


def test_a_refused_symbol_is_the_vendors_error():
    assert Converted("openalgo", {"type": "subscribe", "status": "partial"}).left_out == {"vendor_error": 1}


def test_under_a_login_a_first_snapshot_needs_a_trades_time_or_a_volume():
    converter = Converter("openalgo")
    converter.rules.is_logged_in = True
    firsts = relayed(1.0), relayed(2.0, symbol="B", volume=5), relayed(3.0, None, "C", ltt=T0)
    assert prices(converter, *firsts, relayed(4.0, T0 + 1)) == [2.0, 3.0, 4.0]
    converter.subscribed(["NSE:B"])
    assert prices(converter, relayed(5.0, T0 + 2), relayed(6.0, T0 + 2, "B")) == [5.0]
    converter.subscribed()
    assert prices(converter, relayed(7.0, T0 + 3), relayed(8.0, T0 + 4)) == [8.0]
    assert prices(Converter("openalgo"), relayed(1.0)) == [1.0]


def dhan(security, clock):
    return {"type": "Ticker Data", "exchange_segment": 1, "security_id": security, "LTP": "5", "LTT": clock}


@pytest.mark.parametrize("together", [1, 2, 99])
def test_a_first_time_of_day_that_is_ahead_of_what_follows_is_yesterdays(together):
    clocks = [
        (1, "15:00:00"),
        (2, "10:00:00"),
        (3, "14:00:00"),
        (1, "11:00:00"),
        (1, "15:00:00"),
        (4, "16:00:00"),
    ]
    messages = [(encoded(dhan(*each) | {"volume": n}), "m", n, None) for n, each in enumerate(clocks)]
    converter, ticks = Converter("dhan", day=date(2025, 1, 6)), []
    for n in range(0, len(messages), together):
        ticks += converter.convert(messages[n : n + together], more_follow=True)[0]
    ticks += converter.convert([])[0]
    assert [(tick.ts - MIDNIGHT) / HOUR for tick in ticks] == [15 - 24, 10, 14 - 24, 11, 15, 16]


def test_a_new_table_takes_effect_at_once_and_keeps_what_is_known_of_a_symbol():
    converter = Converter("kite")
    converter.replace_instruments(Instruments({"1": "A"}))
    assert prices(converter, kite(1, 5.0), kite(2, 6.0)) == [5.0]
    converter.replace_instruments(Instruments({"2": "B", "3": "A"}))
    assert prices(converter, kite(1, 7.0), kite(2, 6.0), kite(3, 5.0)) == [6.0]


@pytest.mark.parametrize("feed", ["kite", "openalgo"])
def test_where_batches_split_changes_nothing(feed):
    chance, messages = random.Random(5), []
    for n in range(400):
        name, price, ms, volume = (chance.randrange(k, k + 3) for k in (1, 1, n // 20, n // 30))
        frame = kite_frame(kite_packet(Snapshot(str(name), str(price), T0 + 1000 * ms, volume=volume)))
        messages.append(frame if feed == "kite" else relayed(float(price), T0 + ms, str(name), volume=volume))
    whole, single = Converter(feed), Converter(feed)
    given = prices(whole, *messages)
    assert given == [price for message in messages for price in prices(single, message)]
    assert whole.counts == single.counts and 0 < len(given) < len(messages)
