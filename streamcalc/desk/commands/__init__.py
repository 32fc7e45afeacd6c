"""What the desk's commands read from Kafka, and send to it."""
