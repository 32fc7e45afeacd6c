"""What several commands use: options, printing, logs and signals."""
