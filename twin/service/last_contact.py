"""The last moment up to which the daemon is known to have had all that its session held.

An open socket proves nothing, since the broker may be long gone. Nor does a packet that is read, since it may
have lain in a buffer while the daemon was suspended. So the proof is the broker's answer to a message that
was published after that moment. An idle daemon publishes its status, so the proof is never much older than
that. Messages that still wait for the daemon would go with the session, and so their lag is taken off.
"""

import time

from twin.service.bus.window import SendWindow
from twin.service.store.database import Store

_FACT = "last contact"


class LastContact:
    """It is kept in the store, and committed with the message loop's next batch."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._unproven = 0.0
        self._published = 0  # by then, on this connection

    @property
    def moment(self) -> float | None:
        found: float | None = self._store.facts.get(_FACT)
        return found

    def forget(self) -> None:
        self._store.note(_FACT, None)

    def begin(self, window: SendWindow, lag: float | None) -> None:
        """On a connection that has just subscribed. `lag` is None if the backlog may be of any age."""
        self._unproven = 0.0 if lag is None else time.time() - lag
        self._published = window.published

    def check(self, window: SendWindow, lag: float | None) -> None:
        proven = window.answered > self._published
        if proven and self._unproven:
            self._store.note(_FACT, self._unproven)
        if proven or window.published == self._published:
            self.begin(window, lag)
