"""The offline phase of limit states and their sensors."""
