"""Fits the sensors of limit states to a healthy period. `fitter.py` gives the steps."""
