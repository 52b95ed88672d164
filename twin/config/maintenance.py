"""Costs and policies for the components that age."""

from twin.config.base import Section


class Maintenance(Section):
    pass
