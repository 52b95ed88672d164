"""From files, as people and loggers save them, to readings and events."""
