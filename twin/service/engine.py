"""The fleet as the daemon runs it: every change to an asset goes into the log, and no fault spreads."""

import time
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from itertools import takewhile
from typing import Any

import orjson

from twin import stored
from twin.asset import Asset
from twin.channels.refusals import ChannelFault
from twin.errors import Rejected
from twin.fleet import Fleet
from twin.ingest.payloads.decoder import Item
from twin.ingest.screening import faults_in, lost_with, without_bad_values
from twin.ingest.timing import admit
from twin.record import Advice, Command, Doubt, Level, Record, Status, to_json
from twin.service.logs import RateLimit, log
from twin.service.lost_events import loss_for_new
from twin.service.monitored import MonitoredAsset, fingerprint_of
from twin.service.shard import Shard
from twin.service.store.database import Row, Store
from twin.service.web.metrics import Metrics
from twin.times import iso
from twin.verdict import Verdict, record_of_failure

SNAPSHOT_SECONDS = 30
SNAPSHOTS_A_SECOND = 100  # at most, so that a large fleet spends about a tenth of a core on them
_TICKS_A_TURN = 200
_MAX_EARLY_FAULTS = 10_000  # assets
_FAULT = "the twin failed on this asset's last reading; see the daemon's log"


class _BadValues(Exception):
    """An asset has refused a reading, of which some values may still be good."""

    def __init__(self, asset: Asset, error: Rejected) -> None:
        self.asset, self.error = asset, error


class Engine:
    def __init__(self, fleet: Fleet, store: Store, shard: Shard, metrics: Metrics) -> None:
        self.fleet, self.store, self.shard, self._metrics = fleet, store, shard, metrics
        self.monitored: dict[str, MonitoredAsset] = {}
        self.outage: str | None = None  # why the daemon can vouch for no asset just now
        self.outbox: list[Row] = []  # to publish in order, once committed
        self.due: OrderedDict[str, float | None] = OrderedDict()  # records to publish, and since when
        self.on_request: Callable[[str], None] = lambda name: None  # an asset waits for a bank
        self.version = time.time_ns()  # so that it also grows from one engine to the next
        self._versions: OrderedDict[str, int] = OrderedDict()
        self._unsaved: OrderedDict[str, tuple[int, float]] = OrderedDict()  # the log's end and the time, then
        self._unsavable: dict[
            str, int
        ] = {}  # the same place, for those that have lost their turn in that order
        self._kept: dict[str, bytes] = {}  # records that have gone into the log, while they are still due
        self._to_tick: list[str] = []
        self._early_faults: dict[str, dict[str, ChannelFault]] = {}  # of assets that are not admitted yet
        self._log_limit = RateLimit()
        self._inspections = {
            name: frozenset(key for key, sensor in built.model.sensors.items() if sensor.component)
            for name, built in fleet.models.items()
        }

    def submit(
        self, item: Item, arrived: float, receipt: int | None = None, waited: float = 0.0
    ) -> list[Rejected]:
        """Apply and log a reading or an event. Returns the faults of the values that the asset left out.

        Raises `Rejected` if the item is refused whole. Then nothing has changed but its channels' health.
        `waited` is how long it may have lain with the broker, where its times do not show that.
        """
        try:
            self._submit(item, arrived, receipt, waited)
        except _BadValues as refusal:
            rest, errors = without_bad_values(refusal.asset, item)
            if not errors:
                raise refusal.error from None
            if item.asset not in self.monitored:
                rest = rest._replace(faults=item.faults + rest.faults)
            return errors + self.submit(rest, arrived, receipt, waited)
        return []

    def refuse(self, name: str, faults: Sequence[ChannelFault], arrived: float) -> None:
        """Tell an asset that these sensors or inputs were refused or are bad, until each reads well."""
        if not faults:
            return
        if name not in self.monitored:
            # A refused message admits no asset, but one that is admitted later must know of it.
            self._early_faults.setdefault(name, {}).update((fault.channel, fault) for fault in faults)
            if len(self._early_faults) > _MAX_EARLY_FAULTS:
                del self._early_faults[next(iter(self._early_faults))]
            return
        body: dict[str, Any] = {"faults": [list(fault) for fault in faults]}
        for fault in body["faults"]:  # a sender's text may hold half a surrogate pair
            fault[2] = str(fault[2]).encode(errors="replace").decode()
        self.tell_of_loss(name, body, arrived)

    def tell_of_loss(self, name: str, body: dict[str, Any], arrived: float, lasting: bool = False) -> None:
        """Apply and log what an asset has missed. A `lasting` row outlives retention, as events do."""
        monitored = self.monitored[name]
        when, inputs = monitored.asset.now or arrived, to_json(monitored.asset.inputs) if lasting else None
        try:
            monitored.apply("refusal", body, when, arrived, b"")
        except Exception:
            self._recover_from_fault(name)
            return
        self._log(name, "refusal", when, arrived, to_json(body), None, inputs)
        self._changed(monitored, arrived)

    def _submit(self, item: Item, arrived: float, receipt: int | None, waited: float) -> None:
        if item.faults and not item.body:
            known = self.monitored.get(item.asset)
            self.refuse(item.asset, faults_in(known.asset, item) if known else item.faults, arrived)
            return
        monitored = self.monitored.get(item.asset) or self._try_and_admit(item, arrived)
        if item.kind == "event":
            present = arrived + (monitored.lead or 0.0)
            if not item.stamped:
                item = item._replace(time=present)
            elif (
                item.body.get("event") == "what_if"
            ):  # the asker's fast clock must not make the sensors silent
                item = item._replace(time=min(item.time, max(present, arrived)))
            if monitored.asset.now is not None and item.time > monitored.asset.now:
                self.tick(item.asset, item.time)  # even an event that is refused lets time pass
                monitored = self.monitored[item.asset]
        asset, body = monitored.asset, to_json(item.body)
        fingerprint = fingerprint_of(item.time, body)
        if item.stamped and fingerprint in monitored.fingerprints:
            raise Rejected("duplicate", f"this {item.kind} has been counted already: same time, same values.")
        if item.faults:
            self.refuse(item.asset, faults_in(asset, item), arrived)
            monitored = self.monitored[item.asset]
            asset = monitored.asset
        try:
            admit(asset, item)
        except Rejected as error:
            self.refuse(item.asset, lost_with(asset, item, error), arrived)
            raise
        inputs = to_json(asset.inputs) if self._outlives_retention(asset, item) else None
        try:
            monitored.apply(
                item.kind, item.body, item.time, arrived, fingerprint, self.doubts(item.asset), waited
            )
        except Rejected as error:
            if item.kind == "reading":
                raise _BadValues(asset, error) from None
            raise
        except Exception:
            self._recover_from_fault(item.asset)
            raise Rejected(
                "internal_error", "the twin failed on this message. Its log has the cause."
            ) from None
        if item.kind == "reading" or item.body.get("event") not in ("what_if", "caught_up"):  # no evidence
            monitored.fault = None
        self._log(item.asset, item.kind, item.time, arrived, body, receipt, inputs)
        self._metrics.applied[asset.built.name, item.kind] += 1
        self._changed(monitored, arrived)

    def tick(self, name: str, to: float | None = None) -> None:
        """Let an asset's time pass: by default, by as much as has passed since its last reading arrived."""
        monitored, now = self.monitored[name], time.time()
        if monitored.lead is None:
            return
        to = to or now + monitored.lead
        try:
            if monitored.asset.tick(to):
                self._log(name, "tick", to, now, b"{}")
                self._changed(monitored)
        except Exception:
            self._recover_from_fault(name)

    def tick_some(self) -> None:
        """Each call takes a few more assets, so that no reading waits for the whole fleet."""
        self._to_tick = self._to_tick or list(self.monitored)
        for name in self._to_tick[-_TICKS_A_TURN:]:
            self.tick(name)
        del self._to_tick[-_TICKS_A_TURN:]

    def adopt(self, name: str, answer: stored.StoredState) -> None:
        monitored = self.monitored[name]
        try:
            monitored.asset.adopt(answer)
        except Exception:
            self._recover_from_fault(name)
            raise
        self._changed(monitored)
        self.save(name)  # the log cannot tell of this

    def doubts(self, name: str) -> list[Doubt]:
        """What the daemon knows and the asset cannot. The verdict decides what follows from it."""
        doubts = self.monitored[name].doubts()
        if self.outage:
            doubts.append(Doubt("stale", self.outage))
        return doubts

    def verdict(self, name: str, doubts: Sequence[Doubt] = ()) -> Verdict:
        """The record's status and levels, without the cost of making it."""
        return self.monitored[name].asset.verdict_with([*self.doubts(name), *doubts])

    def record(self, name: str, doubts: Sequence[Doubt] = ()) -> Record:
        try:
            return self.monitored[name].record([*self.doubts(name), *doubts])
        except Exception:
            return self._record_of_failure(name)

    def record_json(self, name: str) -> bytes:
        try:
            return to_json(self.record(name))
        except Exception:
            return to_json(self._record_of_failure(name))

    def next_due(self) -> tuple[str, bytes, float | None]:
        """The record that has waited longest: its asset, its JSON, and since when."""
        name, arrived = self.due.popitem(last=False)
        kept = self._kept.pop(name, None)
        return name, kept if kept and not self.outage else self.record_json(name), arrived

    def changed_since(self, version: int) -> list[str]:
        """The assets whose records have changed since `self.version` had that value; all of them, for 0."""
        return list(takewhile(lambda name: self._versions[name] > version, reversed(self._versions)))

    def announce_all(self) -> None:
        for name in self.monitored:
            self._touch(name, None)

    def register(self, monitored: MonitoredAsset) -> None:
        """An asset that is new or has been recovered."""
        name = monitored.asset.name
        self.monitored[name], self.fleet.assets[name] = monitored, monitored.asset
        monitored.announced = self._level_and_status(monitored)
        self._touch(name, None)
        if monitored.asset.refresh_request() is not None:
            self.on_request(name)

    def send(self, name: str, leaf: str, payload: Advice | Command) -> None:
        now = time.time()
        row = self.store.append(name, leaf, self.monitored[name].asset.now or now, now, to_json(payload))
        self.store.owe(row)
        self.outbox.append(row)

    def save(self, name: str) -> None:
        monitored = self.monitored[name]
        if monitored.unrecorded:
            self._keep_record(monitored, time.time())
        try:
            self.store.keep_snapshot(name, monitored.snapshot())
            if history := monitored.trace.intervals():
                share = self.fleet.config.store.max_megabytes * 1e6 / len(self.monitored)
                self.store.keep_history(name, history, share)
                monitored.trace.clear()
        except Exception:  # it stays unsaved, so the log keeps all that it needs
            self._report_fault(name)
            self._unsaved[name] = (seq := self._unsaved.pop(name, (0, 0))[0], time.monotonic())
            self._unsavable[name] = seq
        else:
            self._unsavable.pop(name, None)
            self._unsaved.pop(name, None)

    def save_due(self, age: float | None = None) -> Iterator[None]:
        """Snapshot the assets that have been unsaved for `age`, or the fleet's period. Yields after each."""
        if age is None:
            age = max(SNAPSHOT_SECONDS, len(self.monitored) / SNAPSHOTS_A_SECOND)
        before = time.monotonic() - age
        while self._unsaved:
            name, (_, since) = next(iter(self._unsaved.items()))
            if since > before:
                return
            self.save(name)
            yield

    def note_coverage(self) -> None:
        """Up to which row the snapshots hold everything. Recovery starts there, and pruning stops there."""
        oldest, _ = next(iter(self._unsaved.values()), (self.store.seq, 0.0))
        self.store.note("covered", min([oldest, *self._unsavable.values()]))

    def admit(self, name: str, arrived: float) -> MonitoredAsset:
        self.register(MonitoredAsset(self.fleet.asset(name)))
        self.refuse(name, [*self._early_faults.pop(name, {}).values()], arrived)
        if loss := loss_for_new(self.store, self.monitored[name].asset):
            self.tell_of_loss(name, loss, arrived, lasting=True)
        return self.monitored[name]

    def _try_and_admit(self, item: Item, arrived: float) -> MonitoredAsset:
        trial = None
        try:
            # It is tried on a copy first, so that a message which is refused admits no asset.
            trial = MonitoredAsset(blank(self.fleet, item.asset))
            trial.apply(item.kind, item.body, item.time, item.time, b"")
            return self.admit(item.asset, arrived)
        except Rejected as error:
            if trial and item.kind == "reading":
                raise _BadValues(trial.asset, error) from None
            raise
        except Exception:
            self._report_fault(item.asset)
            raise Rejected("internal_error", "the twin failed to set up this asset; see its log.") from None

    def _outlives_retention(self, asset: Asset, item: Item) -> bool:
        """Without its first reading, events, inspections and meter resets, it could be rebuilt too sound."""
        if item.kind == "event":
            return item.body.get("event") != "approve"
        counter = asset.usage.counter if asset.usage else None
        if counter and type(value := item.body.get(counter.name)) is float and counter.turns(value):
            return True
        return not asset.readings or not self._inspections[asset.built.name].isdisjoint(item.body)

    def _log(self, name: str, *columns: Any) -> None:
        if name not in self._unsaved:
            self._unsaved[name] = (self.store.seq, time.monotonic())
        self.store.append(name, *columns)

    def _changed(self, monitored: MonitoredAsset, arrived: float | None = None) -> None:
        asset, now = monitored.asset, arrived or time.time()
        self._touch(asset.name, arrived)
        present = self._level_and_status(monitored)
        monitored.keep_in_history(present, ticked=arrived is None)
        if present != monitored.announced:  # it goes out as it is now, even if the next reading undoes it
            monitored.announced = present
            self.outbox.append(self._keep_record(monitored, now))
            del self.due[asset.name]
        elif now - monitored.recorded >= self.fleet.config.store.record_every:
            self._kept[asset.name] = self._keep_record(monitored, now).body
        else:
            monitored.unrecorded = True
        if asset.outbox:
            for leaf, payload in asset.outbox:
                self.send(asset.name, leaf, payload)
            asset.outbox.clear()
        if asset.refresh_request() is not None:
            self.on_request(asset.name)

    def _level_and_status(self, monitored: MonitoredAsset) -> tuple[Level, Status]:
        """An outage is left out, since its start and its end publish every record anyway."""
        verdict = monitored.asset.verdict_with(monitored.doubts())
        return verdict.level, verdict.status

    def _touch(self, name: str, arrived: float | None) -> None:
        self.due.setdefault(name, arrived)
        self._kept.pop(name, None)
        self.version += 1
        self._versions[name] = self.version
        self._versions.move_to_end(name)

    def _keep_record(self, monitored: MonitoredAsset, now: float) -> Row:
        name, monitored.recorded, monitored.unrecorded = monitored.asset.name, now, False
        return self.store.append(name, "record", monitored.asset.now or now, now, self.record_json(name))

    def _record_of_failure(self, name: str) -> Record:
        self._report_fault(name)
        asset = self.monitored[name].asset
        return record_of_failure(asset.model, name, iso(asset.time), asset.readings, _FAULT)

    def _report_fault(self, name: str) -> None:
        self._metrics.faults.inc()
        if self._log_limit.due(name):
            log.exception("the twin failed on an asset; the others carry on", asset=name)

    def _recover_from_fault(self, name: str) -> None:
        """The asset may be half changed, so make it again from its snapshot and the log."""
        self._report_fault(name)
        old = self.monitored[name]
        try:
            monitored = MonitoredAsset(blank(self.fleet, name))
            for _, snapshot in self.store.snapshots(name):
                monitored.restore(stored.loads(snapshot))
                break
            for row in self.store.tail(name, self._unsaved[name][0]) if name in self._unsaved else ():
                replay(monitored, row)
            self.register(monitored)
            monitored.announced, monitored.trace = old.announced, old.trace
            if name in self._unsaved:  # so that the next fault has no log to go through
                self.save(name)
        except Exception:
            monitored = old
        monitored.fault = _FAULT
        monitored.asset.outbox.clear()
        self._changed(monitored)


def blank(fleet: Fleet, name: str) -> Asset:
    """As the fleet would make it, but not admitted. Raises `Rejected`."""
    built = fleet.model_of(name)
    return Asset(
        name,
        built,
        fleet.config.assets[fleet.config.entry_of(name) or ""].inputs,
        fleet.config.criticality.get(name),
    )


def replay(monitored: MonitoredAsset, row: Row) -> None:
    """Apply a row of the log again. What it made the asset say has been said already."""
    body, asset = orjson.loads(row.body), monitored.asset
    fingerprint = fingerprint_of(row.time, row.body)
    if row.kind == "reading":  # a changed model may have dropped a sensor
        body = {k: v for k, v in body.items() if k in asset.model.sensors or k in asset.model.read_inputs}
        body = {k: v for k, v in body.items() if type(v) is not dict or k in asset.model.waveform_inputs}
    if body or row.kind == "tick":
        monitored.apply(row.kind, body, row.time, row.arrived, fingerprint)
    asset.outbox.clear()
