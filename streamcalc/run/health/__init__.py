"""What operators see of a worker: metrics, readiness and the log."""
