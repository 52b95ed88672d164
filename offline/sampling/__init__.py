"""Importance sampling in standard normal space, for limit states and growth."""
