"""Simulated plants, one a module. Each knows physics and truths that the twin does not."""
