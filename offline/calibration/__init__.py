"""Fits a model's figures to a file of past readings. A fitter is a `Fitter` of `fitting.py`."""
