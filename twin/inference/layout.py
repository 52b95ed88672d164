"""Which columns a model's evidence needs, and how each of them changes with time.

Each prediction is taken apart into terms f(inputs) · g(scores). A term is one of three kinds:

- g is one score. The term is linear, and goes on that score's own column.
- g holds no inputs and nothing that moves. It is a feature, with one column for all readings.
- Otherwise each reading has a g of its own. The sensor's such terms make one feature in each of a few slots,
  which hold the latest scans, together with copies of the moving scores as they were then.

The first two sum up any number of readings exactly. `twin.inference.elimination` deals with what leaves the
slots.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from enum import Enum
from typing import NamedTuple

from twin.config.expressions import Node, apply, in_order, name, names, number, substitute
from twin.config.model import Model
from twin.inference.scores import Scores, live_sensors, score, total

ONE = number(1)

_MOST_TERMS = 64  # of one product, beyond which it is not multiplied out
_INPUT_SLOTS = 6  # for predictions that only their inputs make different from scan to scan
_DRIFT_SLOTS = 10  # a drifting variable remembers about this many weak readings
_FRESH_SLOTS = 4  # fresh variables tie one scan to no other, so fewer of their scans need stay exact
_MOST_COPIES = 20  # of moving scores, as each adds a dimension
_MOST_SLOT_COLUMNS = 96

Terms = dict[Node, Node]  # the coefficient of each g


class Change(Enum):
    LASTING = "never"
    RUN = "when the model's memory starts a new run"
    FRESH = "at every scan of a sensor that sees it"
    DRIFT = "by its correlation time"


class Column(NamedTuple):
    key: str  # the same in every layout of the model
    change: Change
    correlation_time: float = math.inf
    slot: int = -1  # 0 is the present scan. −1 for a column that has no copies


class Offset(NamedTuple):
    """A Gaussian error that a sensor's readings share."""

    sensor: str
    std: float
    column: Column


class Layout:
    """`zeros` has the std of the unknown zero of each sensor that was reset."""

    def __init__(self, model: Model, scores: Scores, zeros: Mapping[str, float]) -> None:
        self.model, self.sensors = model, live_sensors(model)
        self.offsets = _offsets(model, zeros)
        present = self._sort_out_changes(scores)
        self._changes = {column.key: column.change for column in present}
        predictions = {
            key: substitute(model.expand(sensor.predict), scores.values)
            for key, sensor in self.sensors.items()
        }
        self.sees = {key: names(node) & self._changes.keys() for key, node in predictions.items()}
        self.inputs = [key for key in model.inputs if key in names(*predictions.values())]

        # Other noise than Gaussian cannot have its offsets integrated away, so they count among the scores.
        robust = [each for each in self.offsets if self.sensors[each.sensor].student_t]
        self.biases = [each.column for each in self.offsets if each not in robust]
        self.terms: dict[str, dict[str, Node]] = {
            key: {} for key in self.sensors
        }  # by column; "" is the known part
        self.expressions: dict[str, Node] = {}  # of the features
        self.features: list[Column] = []
        transient = {key: self._add_terms(key, node) for key, node in predictions.items()}
        for offset in self.offsets:
            self.terms[offset.sensor][offset.column.key] = number(offset.std)
        self.scores = present + [each.column for each in robust]
        self._add_slots({key: node for key, node in transient.items() if node})
        self._choose_flat_priors()
        self.columns = self.biases + self.features + self.scores
        self.index = {column.key: i for i, column in enumerate(self.columns)}

    def _sort_out_changes(self, scores: Scores) -> list[Column]:
        """Also decides `memory`, which is 1 if no variable follows it, and 0 if every scan starts anew."""
        model, memory, columns = self.model, self.model.memory, []
        for key in scores.sensed:
            variable = model.variables[key]
            follows = Change.LASTING if memory == 1 else Change.RUN if memory else Change.FRESH
            change = (
                Change.DRIFT if variable.correlation_time else Change.FRESH if variable.fresh else follows
            )
            change = Change.LASTING if variable.lasting or key in scores.informed_elsewhere else change
            columns.append(Column(score(key).name, change, variable.correlation_time or math.inf))
        changes = {column.change for column in columns}
        self.outlasts_change = bool(self.offsets or changes & {Change.LASTING, Change.DRIFT})
        if changes == {Change.FRESH} and not self.offsets:
            self.memory = 0.0
            return [column._replace(change=Change.RUN) for column in columns]
        self.memory = memory if Change.RUN in changes else 1.0
        return columns

    def _choose_flat_priors(self) -> None:
        """Whether a run, or a slot's copies, leave under a flat prior. See `twin.inference.elimination`."""
        biased = set().union(*(self.sees[each.sensor] for each in self.offsets))
        variables = self.model.variables
        uniform = {score(key).name for key, each in variables.items() if each.distribution == "uniform"}
        together = [{self._changes[key] for key in seen} for seen in self.sees.values()]
        self.flat_runs = any(self._changes[key] is Change.RUN for key in biased) or any(
            Change.RUN in changes and changes & {Change.LASTING, Change.DRIFT} for changes in together
        )
        self.flat_copies = bool(biased & uniform & set(self.copied)) and all(
            self._changes[key] is Change.FRESH for key in self.copied
        )

    def _add_terms(self, sensor: str, prediction: Node) -> Node | None:
        """Give the sensor's lasting terms their columns. Returns the sum of the others."""
        row, transient = self.terms[sensor], []
        sums: defaultdict[Change, list[Node]] = defaultdict(list)
        for part, coefficient in _terms_of(prediction, set(self._changes)).items():
            changes = {self._changes.get(key, Change.FRESH) for key in names(part)}  # an input changes freely
            change = Change.RUN if Change.RUN in changes else Change.LASTING
            if part is ONE or part.op == "name":
                row[part.name] = coefficient
            elif changes & {Change.FRESH, Change.DRIFT}:
                transient.append(apply("*", coefficient, part))
            elif coefficient.op == "number":
                sums[change].append(apply("*", coefficient, part))
            else:
                row[self._feature(part, change)] = coefficient
        for change, parts in sums.items():
            key = self._feature(total(parts), change)
            row[key] = apply("+", row[key], ONE) if key in row else ONE
        return total(transient) if transient else None

    def _feature(self, expression: Node, change: Change) -> str:
        key = next((key for key, known in self.expressions.items() if known is expression), None)
        if key is None:
            key = f"feature:{len(self.features)}"
            self.expressions[key] = expression
            self.features.append(Column(key, change))
        return key

    def _add_slots(self, transient: dict[str, Node]) -> None:
        used = names(*transient.values())
        moving = [
            each for each in self.scores if each.key in used and each.change in (Change.FRESH, Change.DRIFT)
        ]
        drifts = any(each.change is Change.DRIFT for each in moving)
        room = min(_MOST_COPIES // max(len(moving), 1), _MOST_SLOT_COLUMNS // max(len(transient), 1))
        most = _DRIFT_SLOTS if drifts else _FRESH_SLOTS if moving else _INPUT_SLOTS
        self.slots = 0 if not transient else 1 if not self.memory else max(min(room, most), 1 + drifts)
        self.copied = [each.key for each in moving]
        self.scores = [each._replace(slot=0) if each in moving else each for each in self.scores]
        # Each sensor's slot has inputs of its own, since the sensors of a scan need not be read together.
        self.slot_inputs = [
            (key, each) for key, node in transient.items() for each in self.inputs if each in names(node)
        ]
        for slot in range(self.slots):
            copies = {each.key: name(in_slot(each.key, slot)) for each in moving}
            self.scores += [each._replace(key=in_slot(each.key, slot), slot=slot) for each in moving if slot]
            for sensor, node in transient.items():
                own = {each: name(slot_input(sensor, each, slot)) for each in self.inputs}
                key = in_slot(f"reading:{sensor}", slot)
                self.expressions[key] = substitute(node, copies | own)
                self.features.append(Column(key, Change.FRESH, slot=slot))
                self.terms[sensor][f"reading:{sensor}"] = ONE


def in_slot(key: str, slot: int) -> str:
    return f"{key}@{slot}" if slot else key


def slot_input(sensor: str, key: str, slot: int) -> str:
    return f"{key}@{sensor}@{slot}"


def _offsets(model: Model, zeros: Mapping[str, float]) -> list[Offset]:
    offsets = [Offset(key, std, Column(f"zero:{key}", Change.LASTING)) for key, std in zeros.items()]
    for key, sensor in live_sensors(model).items():
        if sensor.bias:
            time = sensor.bias.correlation_time
            column = Column(f"bias:{key}", Change.DRIFT if time else Change.LASTING, time or math.inf)
            offsets.append(Offset(key, sensor.bias.std, column))
    return offsets


def _terms_of(root: Node, scores: set[str]) -> Terms:
    terms: dict[Node, Terms] = {}
    has_inputs: set[Node] = set()
    for node in in_order(root):
        if (node.op == "name" and node.name not in scores) or has_inputs.intersection(node.args):
            has_inputs.add(node)
        args = [terms[arg] for arg in node.args]
        known = [each.keys() == {ONE} for each in args]
        found: Terms | None = None
        if node.op == "name" and node.name in scores:
            found = {node: ONE}
        elif all(known):
            found = {ONE: node}
        elif node.op in ("+", "-"):
            found = dict(args[0])
            for part, coefficient in args[1].items():
                found[part] = apply(node.op, found.get(part, number(0)), coefficient)
        elif node.op == "neg":
            found = {part: apply("neg", coefficient) for part, coefficient in args[0].items()}
        elif node.op in ("*", "/") and known[1]:
            found = {part: apply(node.op, coefficient, node.args[1]) for part, coefficient in args[0].items()}
        elif node.op in ("*", "/") and (node in has_inputs or known[0]):
            # A side without inputs stays whole, as nothing is gained by taking it apart.
            apart = [arg in has_inputs or any(known) for arg in node.args]
            apart[1] = apart[1] and (node.op == "*" or len(args[1]) == 1)
            sides = [
                each if split else {arg: ONE} for arg, each, split in zip(node.args, args, apart, strict=True)
            ]
            found = _product(node.op, *sides)
        terms[node] = found or {node: ONE}
    return terms[root]


def _product(op: str, left: Terms, right: Terms) -> Terms | None:
    if min(len(left), len(right)) > 1 and len(left) * len(right) > _MOST_TERMS:
        return None
    found: Terms = {}
    for a, first in left.items():
        for b, second in right.items():
            part = a if b is ONE else b if a is ONE and op == "*" else apply(op, a, b)
            coefficient = apply(op, first, second)
            found[part] = apply("+", found[part], coefficient) if part in found else coefficient
    return found
