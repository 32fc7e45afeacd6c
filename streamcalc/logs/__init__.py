"""The two places in which topics are kept: Kafka, and a folder on one machine."""
