"""The brokers' own binary frames, read as snapshots."""
