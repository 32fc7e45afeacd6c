"""Talking to Kafka through aiokafka, and stepping around its traps. It knows none of our topics."""
