"""Fault trees and bow-ties."""

from twin.config.base import Section


class System(Section):
    pass


class BowTie(Section):
    pass
