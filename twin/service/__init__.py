"""The daemon: MQTT, the store, metrics and HTTP."""
