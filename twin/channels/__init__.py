"""The health of each sensor and input."""
