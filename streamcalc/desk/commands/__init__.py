"""What the desk's commands read from the log, and send to it."""
