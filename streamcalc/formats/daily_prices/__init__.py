"""Tables of daily prices: long, wide, or one symbol's own. `files.read_daily_prices` reads any of them."""
