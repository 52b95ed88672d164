"""Maintenance policies: a simulated search over a grid, and the inspection time of least CVaR."""
