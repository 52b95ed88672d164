"""The doubts about a posterior that has gone where the method cannot follow it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from twin.inference.scans import Evidence, Scanner
from twin.inference.shared import SharedParts
from twin.record import Doubt


def doubts_of_reach(
    shared: SharedParts, scanner: Scanner, evidence: Evidence, inputs: Mapping[str, Any]
) -> list[Doubt]:
    reasons = []
    if scanner.engine.tables_read and evidence.stamps:
        reasons += _beyond_tables(shared, scanner, evidence, inputs)
    if scanner.ambiguity.keys and evidence.stamps:
        reasons += _ambiguous(scanner, evidence)
    if scanner.saturation.sensors:
        reasons += _in_lost_tails(shared, scanner, evidence, inputs)
    return [Doubt("unresolved", reason) for reason in reasons] if reasons else []


def _beyond_tables(
    shared: SharedParts, scanner: Scanner, evidence: Evidence, inputs: Mapping[str, Any]
) -> list[str]:
    given = np.array([inputs.get(key, math.nan) for key in shared.inputs], float)
    return [
        f"the sensors read the table of {name} beyond its grid or at a failed run. Extend the grid"
        for name in scanner.engine.tables_left(evidence.in_force.likeliest, given)
    ]


def _ambiguous(scanner: Scanner, evidence: Evidence) -> list[str]:
    why = "as a sensor's response levels off or turns back. Add a sensor that tells them apart"
    return [
        f"the readings also fit quite other values of {key}, {why}"
        for key in scanner.ambiguity.variables(evidence.in_force, evidence.last)
    ]


def _in_lost_tails(
    shared: SharedParts, scanner: Scanner, evidence: Evidence, inputs: Mapping[str, Any]
) -> list[str]:
    if not (tails := scanner.saturation.tails(evidence.last, evidence.values)):
        return []
    failure = shared.failure(scanner, "now")
    results = failure.results(evidence.in_force, inputs)[failure.sensed]
    at_end = "is at or near the end of its range, beyond which what drifts cannot be followed"
    heavy = "has heavy tails, in which what drifts cannot be followed. Give it a wider Gaussian 'noise'"
    return [
        f"sensor {key} {at_end if side else heavy}"
        for s, key, side in tails
        if scanner.saturation.hides(evidence.in_force, evidence.last[s], side, results)
    ]
