"""What a record says when a finding or a fault may have been lost with the broker's session.

A sensor's next reading replaces its lost ones, but no later message replaces a lost event. So after a long
gap the asset is in doubt until someone says that the twin has caught up. A short gap gives only a note: a
broker that keeps nothing on disk loses the session at each restart, and people would learn to dismiss a doubt
that came as often.
"""

import time
from typing import Any

from twin.asset import Asset
from twin.channels.refusals import ChannelFault
from twin.channels.refused_events import BAD_NEWS
from twin.record import Doubt
from twin.service.store.database import Store
from twin.stored import StoredState
from twin.times import iso

MISSED = "missed_messages"

_SHORT_GAP = 60  # seconds: enough for a broker's restart, and for the daemon to find it again
_NOTE_SECONDS = 86400  # so that every shift sees it
_OPEN_GAP = "open gap"  # a fact of the store
_REMEDY = "Send any that the history lacks, and then the event 'caught_up'"


def takes_bad_news(asset: Asset) -> bool:
    return any(kind in part.events for part in asset.chain.parts.values() for kind in BAD_NEWS)


def is_short(start: float | None, end: float) -> bool:
    """Not if its start is unknown, or lies after its end because the clock was set back."""
    return start is not None and 0 <= end - start <= _SHORT_GAP


def open_gap(store: Store, start: float | None, end: float) -> None:
    """Keep a long gap for assets that are first heard later, whose first message it may have swallowed."""
    if not is_short(start, end):
        earlier = store.facts.get(_OPEN_GAP)
        store.note(_OPEN_GAP, {"events": True, "since": earlier["since"] if earlier else start, "until": end})


def close_gap(store: Store) -> None:
    """Someone has answered for the whole fleet."""
    store.note(_OPEN_GAP, None)


def missed_inputs(asset: Asset, why: str) -> list[ChannelFault]:
    """An input may have changed unheard. A sensor's next reading mends its loss."""
    held = (key for key in asset.heard if key in asset.model.inputs)
    return [ChannelFault(key, MISSED, f"{why} Send the value again.") for key in held]


def loss_for_new(store: Store, asset: Asset) -> dict[str, Any] | None:
    """What an asset is to be told as it is admitted."""
    loss: dict[str, Any] | None = store.facts.get(_OPEN_GAP)
    return loss if loss and takes_bad_news(asset) else None


class LostEvents:
    """The gaps that nobody has answered. Times are on the daemon's clock."""

    def __init__(self) -> None:
        self.doubt: Doubt | None = None
        self._first = 0.0  # the start of the first short gap
        self.latest: tuple[float, float] | None = None  # the start and end of the latest
        self._count = 0  # of short gaps

    @property
    def unanswered(self) -> bool:
        """A note that has run out counts, so that the log's `caught_up` does the same whenever it is read."""
        return bool(self.doubt or self.latest)

    def notice(self, start: float | None, end: float) -> None:
        if start is None or not is_short(start, end):
            since = f"from {iso(start)}" if start is not None and start < end else "for an unknown time"
            reason = (
                f"the twin was without its session at the broker {since} until {iso(end)}, and a finding or "
                f"a fault may have been lost. {_REMEDY}"
            )
            self.doubt = self.doubt or Doubt("stale", reason)
            return
        if self.latest is None or end - self.latest[1] > _NOTE_SECONDS:
            self._first, self._count = start, 0
        self.latest = start, end
        self._count += 1

    def notice_absence(self) -> None:
        reason = (
            f"the asset was left out of the config, and a finding or a fault may have been lost. {_REMEDY}"
        )
        self.doubt = self.doubt or Doubt("stale", reason)

    def catch_up(self) -> None:
        self.doubt = self.latest = None

    def note(self) -> str | None:
        if self.latest is None or time.time() - self.latest[1] > _NOTE_SECONDS:
            return None
        start, end = self.latest
        others = f", the latest of {self._count:,} gaps since {iso(self._first)}" if self._count > 1 else ""
        return (
            f"the twin was without its session at the broker from {iso(start)} until {iso(end)}{others}, "
            f"and a finding or a fault may have been lost. {_REMEDY}"
        )

    def state(self) -> StoredState:
        short = [self._first, self._count, *self.latest] if self.latest else None
        return {"reason": self.doubt.reason if self.doubt else None, "short": short}

    def restore(self, state: StoredState) -> None:
        if reason := state.get("reason"):
            self.doubt = Doubt("stale", reason)
        elif noticed := state.get("noticed"):  # stored before gaps were measured
            self.notice(None, noticed)
        if short := state.get("short"):
            self._first, self._count, start, end = short
            self.latest = start, end
