"""Bounds on input, set well above real use. docs/reference/limits.md lists them."""

SMALLEST = 1e-18
LARGEST = 1e18
MAX_NAME = 128
MAX_RECORD_BYTES = 4 << 20
MAX_FRAME_ROWS = 50_000
MAX_SYMBOLS = 1_000_000
MAX_FEEDS = 100  # live ones that are remembered
MAX_TRADES_A_DAY = 5_000_000  # of one futures contract
MAX_GAP_DAYS = 360  # under a year, so that a mistyped year is caught
MAX_DAYS_BEHIND = 7  # from a new family's first close to the time of the run that it joins
MAX_HOURS_AHEAD = 24  # of the time at which Kafka took the record, under the wall clock
MAX_CLOCK_SECONDS = 300  # between a tick's own time and its arrival, under the wall clock
MAX_UNPACKED_BYTES = 256 << 30  # an event file, which is streamed
MAX_TABLE_BYTES = 256 << 20  # a file that is read whole
MAX_SENT_EVENTS = 1_000_000  # of a file that `send` takes, which is held whole
MAX_LOOK_BACK = 3_000_000  # records of P.events in which `send` looks for what was sent before
LONG_PAST_DAYS = 7  # before the run's day: `send` leaves out older closes and fixings
PRICE_DAYS = 35  # how long a symbol's last price is kept, for a rebalance that may bring it in
LATE_DAYS = 31  # for how long after a close a late price for it is noticed
REMEMBER_DAYS = 400  # how long after its date an action or a rebalance is kept
