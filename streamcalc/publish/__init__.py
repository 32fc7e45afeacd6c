"""What is published: records as bytes, clients' files, MQTT and the desk's status."""
