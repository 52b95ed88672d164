"""Makes the assets again from the store: each from its snapshot, and then from the log behind that."""

import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

import orjson

from twin import stored
from twin.asset import Asset
from twin.errors import Rejected
from twin.ingest import bad_news
from twin.service.engine import Engine, blank, replay
from twin.service.logs import RateLimit, log
from twin.service.lost_events import missed_inputs, takes_bad_news
from twin.service.monitored import MonitoredAsset
from twin.service.store.database import Row
from twin.service.tasks import TimeSlice

MAX_REPLAY = 2_000_000  # rows, which take a minute or two

Refresh = Callable[[Asset], Awaitable[stored.StoredState]]


@dataclass
class _Plan:
    monitored: MonitoredAsset
    after: int = 0  # the last row that it holds
    charted: int = 0  # the last row that its history holds, which is saved with each snapshot
    cause: str | None = None  # why its newest snapshot is not enough
    advised: set[str] = field(default_factory=set)  # ids that went out under the earlier model
    replayed: int = 0
    refused: int = 0
    partial: bool = False
    # The last row and state of the newest snapshot under another model. It has cycles that the log may lack.
    earlier: tuple[int, stored.StoredState] | None = None


async def recover(engine: Engine, refresh: Refresh) -> None:
    store, time_slice = engine.store, TimeSlice()
    dormant = set(store.facts.get("dormant", ()))  # left out of an earlier config, maybe with rows unsaved
    known = dict.fromkeys([*engine.fleet.config.named_assets, *store.assets(), *sorted(dormant)])
    plans: dict[str, _Plan] = {}
    for name in filter(engine.shard.owns, known):
        try:
            plans[name] = _plan(engine, engine.fleet.asset(name), name in dormant)
        except Rejected:
            continue
        except Exception:
            log.exception("the twin failed to set up an asset; the others carry on", asset=name)
        await time_slice.yield_if_spent()
    covered = store.facts.get("covered", 0)
    horizon = max(store.facts.get("pruned", 0), min(covered, store.seq - MAX_REPLAY))
    if behind := [plan for plan in plans.values() if plan.cause]:
        log.info("replaying the kept readings", assets=len(behind), why=behind[0].cause)
    log_limit = RateLimit()
    for row in store.evidence(min([covered, *(plan.after for plan in behind)]), horizon):
        if (plan := plans.get(row.asset)) and row.seq > plan.after:
            try:
                await _replay(plan, row, horizon, refresh)
            except Rejected as error:
                plan.refused += 1
                if row.kind == "event":  # as when a changed model has renamed its component
                    labels = bad_news.in_event(orjson.loads(row.body))
                    plan.monitored.asset.refuse_events(bad_news.as_faults(labels, error))
            except Exception:
                plan.monitored.fault = "the twin failed on a kept reading; see the daemon's log"
                if log_limit.due(None):
                    log.exception("the twin failed on a kept reading, and skips it", asset=row.asset)
        await time_slice.yield_if_spent()
    for count, (name, plan) in enumerate(plans.items()):
        _finish(engine, plan, horizon)
        if plan.replayed or plan.cause:
            engine.save(name)
        if count % 50 == 0:
            store.commit()
        await time_slice.yield_if_spent()
    for name in sorted(dormant & plans.keys()):
        _tell_of_absence(engine, name)
    store.note("dormant", sorted((dormant | set(store.assets())) - plans.keys()))
    for name in plans:
        engine.tick(name)  # the time that the daemon was away counts as silence
    store.commit()


def _tell_of_absence(engine: Engine, name: str) -> None:
    """Its messages were refused while it was out of the config."""
    asset, now = engine.monitored[name].asset, time.time()
    engine.refuse(
        name, missed_inputs(asset, "the asset was left out of the config, and missed any change."), now
    )
    if takes_bad_news(asset):
        engine.tell_of_loss(name, {"absent": True}, now, lasting=True)


def _plan(engine: Engine, asset: Asset, dormant: bool) -> _Plan:
    plan = _Plan(MonitoredAsset(asset), cause="the asset is back in the config" if dormant else None)
    for seq, data in engine.store.snapshots(asset.name):
        plan.charted = max(plan.charted, seq)
        try:
            snapshot = stored.loads(data)
            if snapshot["asset"]["model"] != asset.built.hash:
                plan.cause = plan.cause or "the model changed"
                plan.earlier = plan.earlier or (seq, snapshot["asset"])
                plan.advised.update(advice["id"] for advice in snapshot["asset"]["advice"])
                continue
            plan.monitored.restore(snapshot)
            plan.after = seq
            break
        except Exception as error:
            log.warning("a snapshot is damaged", asset=asset.name, why=str(error))
            plan.cause, plan.monitored = (
                "a snapshot is damaged",
                MonitoredAsset(blank(engine.fleet, asset.name)),
            )
    return plan


async def _replay(plan: _Plan, row: Row, horizon: int, refresh: Refresh) -> None:
    monitored, asset = plan.monitored, plan.monitored.asset
    if plan.earlier and row.seq > plan.earlier[0]:
        _inherit(plan, horizon)
    if row.seq <= horizon and row.inputs:  # the readings that set them are gone
        plan.partial = True
        asset.inputs.update(
            {k: v for k, v in orjson.loads(row.inputs).items() if k in asset.model.read_inputs}
        )
    elif monitored.since is None and (plan.partial or (plan.cause and 0 < plan.after < horizon)):
        monitored.since = row.time
    plan.replayed += 1
    replay(monitored, row)
    if row.seq > plan.charted:
        monitored.keep_in_history((asset.level, asset.status), ticked=row.kind == "tick")
    # Otherwise the asset was waiting for this bank when the daemon stopped, and goes on waiting.
    while plan.cause and not monitored.fault and asset.refresh_request() is not None:
        asset.adopt(await refresh(asset))


def _inherit(plan: _Plan, horizon: int) -> None:
    """A whole history has just been counted again, which is better."""
    earlier, plan.earlier = plan.earlier, None
    if earlier and (plan.partial or plan.after < horizon):
        try:
            plan.monitored.asset.inherit(earlier[1])
        except Exception:
            plan.monitored.fault = "the twin failed to keep its counted cycles; see the daemon's log"
            log.exception("the twin failed on an earlier model's snapshot", asset=plan.monitored.asset.name)


def _finish(engine: Engine, plan: _Plan, horizon: int) -> None:
    monitored, asset = plan.monitored, plan.monitored.asset
    _inherit(plan, horizon)
    asset.outbox.clear()
    engine.register(monitored)
    if not plan.cause:
        return
    facts = {"asset": asset.name, "why": plan.cause, "replayed": plan.replayed, "refused": plan.refused}
    if plan.partial or 0 < plan.after < horizon:
        monitored.since = monitored.since or time.time() + (monitored.lead or 0.0)
        log.warning("the asset starts anew from the kept part of its history; the rest is gone", **facts)
    else:
        log.info("the asset was rebuilt from its whole history", **facts)
    if plan.cause == "the model changed" and not asset.tick(time.time() + (monitored.lead or 0.0)):
        for advice in asset.advice:
            if advice["id"] not in plan.advised:
                engine.send(asset.name, "advice", advice)
