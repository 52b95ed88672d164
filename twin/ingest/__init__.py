"""From files and payloads, as people and devices write them, to readings."""
