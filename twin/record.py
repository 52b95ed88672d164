"""What the twin says about an asset: the record, the reports and the advice in it, and their JSON.

These are typed dictionaries, so that strict mypy checks every field while a record is its own JSON and costs
nothing to convert. Parts fill in figures and doubts. Every `level` is written by `twin.verdict` alone.
"""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, NotRequired, TypedDict, TypeVar, cast, get_args

import orjson

Status = Literal["ok", "unresolved", "unexplained", "stale"]
Level = Literal["safe", "unknown", "low", "medium", "high"]
SensorStatus = Literal["ok", "unread", "unexplained", "silent", "refused", "frozen"]
Zone = Literal["safe", "unknown", "monitor", "intervene"]

# Both run from best to worst, and a record shows the worst that applies.
STATUSES: tuple[Status, ...] = get_args(Status)
LEVELS: tuple[Level, ...] = get_args(Level)
# A sensor of any other status has no reading, or one that is not what it would read now.
CURRENT: tuple[SensorStatus, ...] = ("ok", "unexplained")

Inputs = dict[str, Any]  # numbers, but for the inputs that name a category

_T = TypeVar("_T")


class Doubt(NamedTuple):
    """A reason why the figures cannot be vouched for. Its status is never `ok`."""

    status: Status
    reason: str


class Estimate(TypedDict):
    """A failure probability, its reliability index β, and the 95% band of β's numerical error.

    `pf` and `beta` are None when there is no estimate. `status` and `reason` are its part's doubt about it.
    """

    pf: float | None
    beta: float | None
    beta_low: float
    beta_high: float
    status: NotRequired[Status]
    reason: NotRequired[str]
    level: NotRequired[Level]


FLAT_FIELDS = frozenset(Estimate.__annotations__)  # a report of these alone holds no dictionary or list


class Spread(TypedDict):
    """The mean and three quantiles of an uncertain amount. None is unknown, or without end."""

    mean: float | None
    p05: float | None
    p50: float | None
    p95: float | None


class Moments(TypedDict):
    mean: float
    std: float


class SingleFlightRisk(TypedDict):
    lincoln: float | None
    freudenthal: float | None


class PlainCox(TypedDict):
    pf: float
    beta: float
    hazard: float


class DesignPoint(TypedDict, total=False):
    design_point: dict[str, float]  # the variables' most likely values, should the limit state fail
    importance: dict[str, float]  # each variable's share in the risk, largest first


class SensorReport(TypedDict):
    """A sensor's last value, and what all the other evidence would have had it read."""

    value: float | None
    predicted: float | None
    residual: float | None  # in standard deviations
    status: SensorStatus


class Report(Estimate, DesignPoint, total=False):
    """A component's entry in the record. Each kind adds its own fields."""

    failed: bool  # a fault was reported
    period: Estimate  # of a limit state, over the model's reference period
    # Every kind that ages:
    hazard: float | None
    remaining_life: Spread
    age: float
    # hazard:
    reliability: float
    # growth:
    size: Spread
    sfpof: SingleFlightRisk
    # fatigue:
    cycles: float
    damage: Spread
    monitored: float  # usage
    unmonitored: float  # usage that was filled in at the usual load
    discarded: int  # samples
    # survival:
    layer: str
    plain: PlainCox
    drivers: dict[str, float]
    flags: list[str]


class EventImportance(TypedDict):
    event: str
    pf: float | None
    structural: float | None
    birnbaum: float | None
    criticality: float | None
    fussell_vesely: float | None
    raw: float | None
    rrw: float | None
    rate: NotRequired[float]
    faults: NotRequired[int]


class SystemReport(Estimate, total=False):
    down: bool  # the whole system was seen to fail
    upper_bound: bool  # the effect of its edges could only be bounded, from the cautious side
    failed: list[str]
    importance: list[EventImportance]


class Barrier(TypedDict):
    pf: float
    raw: float | None
    importance: float | None


class ThreatShare(TypedDict):
    frequency: float | None
    pf: float
    share: float | None


class Outcome(TypedDict):
    """How often a bow-tie's top event or one of its consequences occurs."""

    frequency: float | None
    barriers: dict[str, Barrier]
    single_points: list[str]  # events whose failure alone would let some threat through to it
    unprotected: list[str]  # threats that no working barrier stops


class BowTieReport(Outcome):
    threats: dict[str, ThreatShare]
    consequences: dict[str, Outcome]
    unknown: NotRequired[list[str]]


class EarlyWarning(TypedDict):
    component: str | None
    zone: Zone
    since: str | None
    reason: str


class Resilience(TypedDict):
    index: float | None
    degradation_tolerance: float
    recovery_speed: float
    max_performance_loss: float | None
    stability: float


class Losses(TypedDict, total=False):
    expected_loss: float | None
    cvar: float | None
    hazard_index: float | None
    availability: float | None
    resilience: Resilience | None


class Risk(Losses):
    """The components that age, taken together."""

    pf: float | None
    zone: Zone
    warnings: list[EarlyWarning]


class Assessment(TypedDict, total=False):
    """The fields of a record that judge the components together."""

    system: SystemReport
    bow_ties: dict[str, BowTieReport]
    risk: Risk


class ControlState(TypedDict):
    """The `before` or `after` of a controller's advice."""

    beta: float
    components: dict[str, float]
    objective: float | None


class RankedRepair(TypedDict):
    component: str
    failed: bool
    risk_removed: float
    cost: float
    per_cost: float


class AdviceDetails(TypedDict, total=False):
    """The fields that only some actions have."""

    # set and move:
    set: dict[str, float]
    before: ControlState
    after: ControlState
    needs_approval: bool
    to: dict[str, float]
    steps: int
    # inspect, repair and replace:
    component: str
    method: str | None
    due_usage: float
    due_age: float
    due: str | None
    ranking: list[RankedRepair]
    # revise_tree:
    cut_set: list[str]
    # what_if:
    status: Status
    level: Level
    inputs: Inputs
    objective: float | None
    components: dict[str, Report]
    failed: list[str]
    renewed: list[str]
    system: SystemReport
    bow_ties: dict[str, BowTieReport]


Action = Literal["set", "move", "stopped", "inspect", "repair", "replace", "revise_tree", "what_if"]


class Advice(AdviceDetails):
    id: str
    action: Action
    reason: str
    expires: str | None


class Command(TypedDict):
    id: str
    time: str | None
    set: dict[str, float]
    reason: str
    expires: str | None


class Record(Assessment):
    asset: str
    time: str | None
    readings: int
    status: Status
    level: Level
    components: dict[str, Report]
    variables: dict[str, Moments]
    advice: list[Advice]
    criticality: NotRequired[float]
    sensors: NotRequired[dict[str, SensorReport]]
    inputs: NotRequired[Inputs]
    reasons: NotRequired[list[str]]
    notes: NotRequired[list[str]]
    evidence_since: NotRequired[str | None]


def estimates_in(
    components: Mapping[str, Report], assessment: Assessment, system: str
) -> dict[str, Estimate]:
    """The components' estimates and then, under the name `system`, the system's if there is one."""
    return {**components, system: assessment["system"]} if "system" in assessment else {**components}


def wear_in(report: Report) -> Spread | None:
    """A hot spot's damage or a flaw's size. None for the other kinds."""
    return report.get("damage") or report.get("size")


def to_json(value: object) -> bytes:
    """Strict JSON: NaN and infinity become null."""
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)


def copied(value: _T) -> _T:
    """A deep copy of plain data, several times quicker than `copy.deepcopy`."""
    if isinstance(value, dict):
        return cast(_T, {k: copied(v) if type(v) in (dict, list) else v for k, v in value.items()})
    if isinstance(value, list):
        return cast(_T, [copied(v) if type(v) in (dict, list) else v for v in value])
    return value
