"""A tracker as stored state, and the evidence in snapshots of the first release."""

from typing import Any

import numpy as np

from twin.inference.filter import Scan
from twin.inference.kernels.modes import MOMENTS
from twin.inference.posterior import Posterior
from twin.inference.scans import Evidence, Message
from twin.inference.shared import SharedParts
from twin.inference.shelved import Excursion, Shelved
from twin.inference.tracking import Tracker, Transition
from twin.stored import StoredState, Unreadable

VERSION = 3  # 3 added the moments of the variables' values to each mode

_PLAIN = ("outside", "flags", "shown", "fits", "trends", "disagrees", "strikes", "set_aside", "change")
_MOST_REPEATS = 4096  # scans replayed for a condensed history with fresh variables


def stored(tracker: dict[str, Any]) -> StoredState:
    """From a tracker's attributes."""
    transition, shelved = tracker["transition"], tracker["shelved"]
    return {
        **{key: tracker[key] for key in _PLAIN},
        "evidence": _stored_evidence(tracker["evidence"], len(tracker["shown"])),
        "shelved": shelved and _stored_evidence(shelved.evidence, len(tracker["shown"])),
        "witnesses": {name: list(each) for name, each in shelved.witnesses.items()} if shelved else {},
        "transition": transition
        and [list(transition.old), sorted(transition.waiting), sorted(transition.spoken)],
    }


def restored(state: StoredState, version: int) -> dict[str, Any]:
    """A tracker's attributes. Raises `Unreadable`."""
    if version > VERSION:
        raise Unreadable("a later release wrote it")
    transition = state["transition"]
    witnesses = {name: Excursion(*each) for name, each in state["witnesses"].items()}
    return {
        **{key: state[key] for key in _PLAIN},
        "evidence": _restored_evidence(state["evidence"], version),
        "shelved": state["shelved"] and Shelved(_restored_evidence(state["shelved"], version), witnesses),
        "transition": transition
        and Transition(_posterior(transition[0], version), *map(frozenset, transition[1:])),
    }


def _stored_evidence(evidence: Evidence, sensors: int) -> StoredState:
    scan = evidence.scan
    return {
        **evidence._asdict(),
        # A scan that has every sensor can gain no more, so only the time of the one before it still matters.
        "before": list(evidence.before) if len(scan.sensors) < sensors else None,
        "earlier": evidence.before.time,
        "scan": list(scan._replace(sensors=sorted(scan.sensors))),  # type: ignore[arg-type]
        "posterior": list(evidence.posterior),
        "in_force": None if evidence.in_force is evidence.posterior else list(evidence.in_force),
        "previous": sorted(evidence.previous),
        "superseded": sorted(evidence.superseded),
    }


def _posterior(fields: list[Any], version: int) -> Posterior:
    posterior = Posterior(*fields)
    if version >= 3:
        return posterior
    unknown = np.full_like(posterior.modes[:, MOMENTS:], np.nan)
    return posterior._replace(modes=np.hstack([posterior.modes, unknown]))


def _restored_evidence(state: StoredState, version: int) -> Evidence:
    posterior, scan = _posterior(state["posterior"], version), Scan(*state["scan"])
    return Evidence(
        _posterior(state["before"], version)
        if state["before"]
        else posterior._replace(time=state["earlier"]),
        scan._replace(sensors=frozenset(scan.sensors)),
        posterior,
        _posterior(state["in_force"], version) if state["in_force"] else posterior,
        state["last"],
        state["values"],
        {name: (time, number) for name, (time, number) in state["stamps"].items()},
        frozenset(state["previous"]),
        frozenset(state["superseded"]),
        state["one_offs"],
    )


def from_first_release(state: StoredState, shared: SharedParts) -> Tracker:
    """That release kept a weighted summary of the readings, to weigh new samples by. Here it is read again.

    A reading there is each sensor's value in noise units, then its count, then the inputs. Past
    `_MOST_REPEATS`, a history with fresh variables counts as that many scans, which leaves the posterior
    wider than it was.
    """
    scanner, sensors, old = shared.scanner({}), len(shared.names), state["tracker"]
    tracker, readings = Tracker(scanner), old["history"]["readings"]
    weights = np.ones(len(readings))
    weights[: len(old["history"]["weights"])] = old["history"]["weights"]
    repeats = np.ones(len(readings), int)
    if any(scanner.engine.see_fresh.values()):  # each stands for that many scans, and not for a sharper one
        condensed = len(old["history"]["weights"])
        weights[:condensed] *= min(1.0, _MOST_REPEATS / max(weights[:condensed].sum(), 1))
        repeats, weights = np.diff(np.round(np.cumsum([0, *weights]))).astype(int), np.ones(len(readings))
    order = np.repeat(np.arange(len(readings)), repeats)
    mixed = order < len(
        old["history"]["weights"]
    )  # the condensed readings have no order, and must not come in runs
    order[mixed] = np.random.default_rng(0).permutation(order[mixed])

    def message(reading: Any, weight: float = 1.0) -> Message:
        counts = np.asarray(reading[sensors : 2 * sensors]) * weight
        values = np.where(counts > 0, np.asarray(reading[:sensors]) * shared.noises, np.nan)
        read = frozenset(name for name, count in zip(shared.names, counts, strict=True) if count)
        return Message(read, values, np.array(reading[2 * sensors :], float), None, counts)

    for i in order:
        # These passed their checks when they came, and a weighted one is no reading that could be checked.
        if len((new := scanner.take(tracker.evidence, message(readings[i], weights[i]))).posterior.modes):
            tracker.evidence = new
    tracker.evidence = scanner.hold(tracker.evidence)
    if not len(tracker.evidence.in_force.modes):
        tracker.evidence = scanner.reconcile(tracker.evidence)[0]
    tracker.flags = dict(old["checker"]["flags"])
    tracker.trends[:, 0] = old["checker"]["drifts"]
    for reading, _, faults, *_ in state["queue"]:
        if reading:
            tracker.take(message(reading))
        tracker.flags = tracker.flags | faults
    return tracker
