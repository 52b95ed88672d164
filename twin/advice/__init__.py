"""From risk to what to do about it."""
