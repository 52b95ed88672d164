"""From MQTT messages, as devices write them, to readings and events."""
