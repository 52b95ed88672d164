"""The top-level keys that set up the daemon."""

from twin.config.base import Section


class Service(Section):
    pass
