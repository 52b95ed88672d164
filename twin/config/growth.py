"""A flaw that grows with use."""

from twin.config.base import Section


class Growth(Section):
    pass
