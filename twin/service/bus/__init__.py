"""MQTT: brokers, connections and topics."""
