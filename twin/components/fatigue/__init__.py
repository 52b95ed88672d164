"""Fatigue from a measured stress history.

    samples → `screen` → `rainflow` → `counter` → `miner` → `life` → `forecast` → `hot_spot`

`gauge` runs the first three steps. `exposure` and `service` keep track of how much was monitored, and of how
steady the load has been.
"""

from twin.components.fatigue.hot_spot import HotSpot

__all__ = ["HotSpot"]
