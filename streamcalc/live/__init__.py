"""The Kafka driver, with MQTT and metrics."""
