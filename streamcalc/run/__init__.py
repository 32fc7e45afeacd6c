"""The live calculator: shards, clocks, recovery, rollouts and proof. It knows only a log."""
