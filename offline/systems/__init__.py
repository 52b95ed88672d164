"""Compiles, analyses, simulates and extracts fault trees."""
