"""From a source, through a mapping, to a file or to Kafka."""
