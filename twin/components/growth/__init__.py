"""A flaw that grows with use.

The offline phase leaves a bank of weighted growth curves (`curves`). Evidence changes each curve's weight
and how far along it the flaw is (`posterior`), and every figure is a sum over the result (`forecast`).
"""

from twin.components.growth.flaw import GrowingFlaw

__all__ = ["GrowingFlaw"]
