"""The config file: its schema, its expressions, and errors that name the line."""
