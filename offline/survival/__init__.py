"""Fitting hazards to a fleet's history, and scoring the fit."""
