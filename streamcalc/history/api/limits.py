"""What one request may ask for. The limits on connections are those of every server of ours."""

PAGE_ROWS = 1000
MOST_PAGE_ROWS = 10_000
MOST_CSV_ROWS = 250_000
MOST_ATTRIBUTED_CLOSES = 12_600  # fifty years
MOST_STREAMS_OF_A_TOKEN = 1000
KEEP_ALIVE_SECONDS = 15
QUERIES_AT_ONCE = 2  # of the history's three threads, which leaves one for the streams
