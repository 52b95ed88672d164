"""Reads fault trees in the Open-PSA Model Exchange Format."""

import math
from collections.abc import Collection, Iterable
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import NamedTuple

from twin.errors import InputError, suggest
from twin.fault_trees.open_psa_values import value_of
from twin.fault_trees.open_psa_xml import Element, read_xml
from twin.fault_trees.tree import BasicEvent, FaultTree, Gate, Group, TreeError

MEAN_REPAIR = "mean-repair-time"  # an attribute of a basic event
GROUP_MODELS = {"beta-factor": "beta", "MGL": "mgl", "alpha-factor": "alpha", "phi-factor": "phi"}
_EVENTS = ("gate", "basic-event", "house-event")


class _Definition(NamedTuple):
    kind: str
    element: Element
    scope: str  # the path of its fault tree and components, ending in a dot


def read_mef(paths: Iterable[Path], mission_time: float, given: Collection[str] = ()) -> FaultTree:
    """The files of one model, with no top event chosen yet. The caller defines the events in `given`."""
    reader = _Reader(mission_time, given)
    for path in paths:
        root = read_xml(path)
        if root.tag != "opsa-mef":
            raise root.error(f"an Open-PSA model starts with <opsa-mef>, not <{root.tag}>.")
        reader.collect(root, "", private=False)
    return reader.finish()


class _Names:
    """A public name holds everywhere; a private one in its own container, and elsewhere by its path."""

    def __init__(self) -> None:
        self.defined: dict[str, _Definition] = {}
        self._paths: dict[str, str] = {}

    def define(self, kind: str, element: Element, scope: str, private: bool) -> str:
        path = scope + element["name"]
        name = path if private else element["name"]
        if first := self.defined.get(self._paths.get(path, name)):
            where = f"{first.element.path}:{first.element.line}"
            raise element.error(f"{name!r} is already defined, at {where}. Rename or remove one.")
        self.defined[name], self._paths[path] = _Definition(kind, element, scope), name
        return name

    def find(self, name: str, scope: str) -> str | None:
        return self._paths.get(scope + name) or (name if name in self.defined else self._paths.get(name))


class _Reader:
    def __init__(self, mission_time: float, given: Collection[str]) -> None:
        self.mission_time, self.given = mission_time, given
        self.tree = FaultTree()
        self.events, self.parameters = _Names(), _Names()
        self.groups: dict[str, tuple[_Definition, list[str]]] = {}
        self.values: dict[str, float] = {}
        self.timed: set[str] = set()  # parameters that depend on the mission time
        self.places: dict[str, Element] = {}

    def collect(self, container: Element, scope: str, private: bool) -> None:
        for element in container.content:
            kind = element.tag.removeprefix("define-")
            hidden = element.attributes.get("role", "private" if private else "public") == "private"
            if element.tag == "model-data":
                self.collect(element, scope, hidden)
            elif element.tag in ("define-fault-tree", "define-component"):
                self.collect(element, f"{scope}{element['name']}.", hidden)
            elif element.tag == "define-parameter":
                self.parameters.define(kind, element, scope, hidden)
            elif kind in _EVENTS and kind != element.tag:
                self.events.define(kind, element, scope, hidden)
            elif element.tag == "define-CCF-group":
                name = (scope if hidden else "") + element["name"]
                if name in self.groups:
                    raise element.error(f"the group {name!r} is already defined. Rename or remove one.")
                listed = [member for each in element.all("members") for member in each.children]
                members = [self.events.define("member", member, scope, hidden) for member in listed]
                self.groups[name] = _Definition(kind, element, scope), members
            elif element.tag == "include":
                raise element.error(
                    "<include> is not supported. Remove it, and give both files to the command."
                )
            else:
                raise element.error(
                    f"<{element.tag}> is not supported here. Keep only fault trees, their events and "
                    "parameters, and common-cause groups."
                )

    def finish(self) -> FaultTree:
        self._evaluate_parameters()
        for name, (kind, element, scope) in self.events.defined.items():
            self.places[name] = element
            if kind == "gate":
                self._gate(name, element.only("formula"), scope)
            elif kind == "house-event":
                self.tree.houses[name] = bool(element.content) and element.only("<constant>").truth()
            elif kind == "basic-event" and element.content:
                self.tree.events[name] = self._event(element, element.only("expression"), scope)
        for name, (definition, members) in self.groups.items():
            self.places.setdefault(name, definition.element)
            self._group(name, definition, members)
        absent = [
            name for name in self.given if name not in self.tree.events and name not in self.tree.houses
        ]
        self.tree.events |= {name: BasicEvent() for name in absent}
        try:
            self.tree.check()
        except TreeError as flaw:
            raise self.places[flaw.name].error(str(flaw)) from None
        return self.tree

    def _parameter(self, element: Element, scope: str) -> str:
        if (name := self.parameters.find(element["name"], scope)) is None:
            remedy = suggest(element["name"], self.parameters.defined)
            raise element.error(f"the parameter {element['name']!r} is not defined. {remedy}")
        return name

    def _uses(self, expression: Element, scope: str) -> set[str]:
        """The parameters in an expression, and "" for the mission time."""
        if expression.tag == "parameter":
            return {self._parameter(expression, scope)}
        found = {""} if expression.tag == "system-mission-time" else set()
        return found.union(*(self._uses(child, scope) for child in expression.children))

    def _evaluate_parameters(self) -> None:
        defined = self.parameters.defined
        uses = {name: self._uses(each.element, each.scope) for name, each in defined.items()}
        self.timed.add("")
        try:
            for name in filter(None, TopologicalSorter(uses).static_order()):
                self.values[name] = self._value(defined[name].element.only("expression"), defined[name].scope)
                if not self.timed.isdisjoint(uses[name]):
                    self.timed.add(name)
        except CycleError as error:
            loop = error.args[1][::-1]
            message = f"the parameter {loop[0]!r} depends on itself: {' → '.join(loop[:20])}. Break the loop."
            raise defined[loop[0]].element.error(message) from None

    def _value(self, expression: Element, scope: str) -> float:
        def named(element: Element) -> float:
            return (
                self.values[self._parameter(element, scope)]
                if element.tag == "parameter"
                else self.mission_time
            )

        return value_of(expression, named)

    def _event(self, owner: Element, expression: Element, scope: str) -> BasicEvent:
        probability = self._value(expression, scope)
        if not 0 <= probability <= 1:
            raise expression.error(
                f"the probability of {owner['name']!r} is {probability:g}, not from 0 to 1."
            )
        event = BasicEvent(description=" ".join(" ".join(each.text for each in owner.all("label")).split()))
        timed = [not self.timed.isdisjoint(self._uses(child, scope)) for child in expression.children]
        # A law that simply runs with the mission time is kept whole, so that it can learn and be simulated.
        plain = timed.count(True) == 1 and expression.children[-1].tag == "system-mission-time"
        law = expression.tag if plain and expression.tag in ("exponential", "Weibull", "GLM") else ""
        given = [self._value(child, scope) for child in expression.children] if law else []
        mean_repair = self._mean_repair(owner)
        if law == "exponential":
            event.rate = given[0]
        elif law == "Weibull" and not given[2]:
            event.life = {"distribution": "weibull", "scale": given[0], "shape": given[1]}
        else:
            event.probability = probability
            event.snapshot = not self.timed.isdisjoint(self._uses(expression, scope))
            if law == "GLM" and not given[0]:
                event.rate, mean_repair = given[1], 1 / given[2] if given[2] else None
        event.repair = {"distribution": "exponential", "mean": mean_repair} if mean_repair else None
        return event

    def _mean_repair(self, owner: Element) -> float | None:
        for attribute in (each for holder in owner.all("attributes") for each in holder.children):
            if attribute.attributes.get("name") == MEAN_REPAIR:
                mean = self._value(Element("float", attribute.attributes, attribute.path, attribute.line), "")
                if not 0 < mean < math.inf:
                    raise attribute.error(f"{MEAN_REPAIR} must be above 0.")
                return mean
        return None

    def _group(self, name: str, definition: _Definition, members: list[str]) -> None:
        _, element, scope = definition
        model = GROUP_MODELS.get(element["model"])
        if model is None:
            raise element.error(
                f"unknown model {element['model']!r}. {suggest(element['model'], GROUP_MODELS)}"
            )
        if len(element.all("distribution")) != 1:
            raise element.error("a common-cause group needs one <distribution>: each member's probability.")
        expression = element.all("distribution")[0].only("expression")
        self.tree.events |= {member: self._event(element, expression, scope) for member in members}
        first = {"beta": len(members), "mgl": 2}.get(model, 1)
        factors, level = {}, first - 1
        listed = element.all("factor") + [
            each for holder in element.all("factors") for each in holder.children
        ]
        for factor in listed:
            level = factor.whole("level") if "level" in factor.attributes else level + 1
            factors[level] = self._value(factor.only("expression"), scope)
        if model != "beta" and sorted(factors) != list(range(first, first + len(listed))):
            raise element.error(f"the factors' levels must run from {first}, with no gap and each once.")
        self.tree.groups[name] = Group(members, model, [factors[level] for level in sorted(factors)])

    def _reference(self, element: Element, scope: str) -> str:
        written = element["name"]
        name = self.events.find(written, scope)
        if name is None and written in self.given:
            return written
        if name is None:
            raise element.error(f"{written!r} is not defined. {suggest(written, self.events.defined)}")
        kind, definition, _ = self.events.defined[name]
        if kind == "basic-event" and not definition.content and name not in self.given:
            raise definition.error(f'the basic event {name!r} has no probability. Add <float value="…"/>.')
        return name

    def _gate(self, name: str, formula: Element, scope: str) -> None:
        """Nested formulas, and the parts of connectives that are not kinds of gate, become gates `name#n`."""
        gates, count = self.tree.gates, 0

        def add(gate: Gate) -> str:
            nonlocal count
            count += 1
            gates[f"{name}#{count}"], self.places[f"{name}#{count}"] = gate, formula
            return f"{name}#{count}"

        def operand(element: Element) -> str:
            if element.tag == "event" or element.tag in _EVENTS:
                return self._reference(element, scope)
            if element.tag == "constant":
                self.tree.houses[f"#{element.truth()}".lower()] = element.truth()
                return f"#{element.truth()}".lower()
            return add(connective(element))

        def connective(element: Element) -> Gate:
            tag = element.tag
            if tag in ("event", "constant", *_EVENTS):
                return Gate("or", [operand(element)])
            if tag not in (
                "and",
                "or",
                "xor",
                "not",
                "nand",
                "nor",
                "iff",
                "imply",
                "atleast",
                "cardinality",
            ):
                raise element.error(
                    f"<{tag}> is not a connective that is supported. Use and, or, atleast, not, xor."
                )
            inputs = [operand(child) for child in element.children]
            wanted = {"not": 1, "imply": 2}.get(tag, len(inputs) or 1)
            if len(inputs) != wanted:
                raise element.error(f"<{tag}> has {len(inputs)} inputs. Give it {wanted}.")
            if tag in ("nand", "nor"):
                return Gate("not", [add(Gate(tag[1:], inputs))])
            if tag == "iff":  # a chain of n − 1 equivalences is the parity, negated n − 1 times
                return Gate("xor", inputs) if len(inputs) % 2 else Gate("not", [add(Gate("xor", inputs))])
            if tag == "imply":
                return Gate("or", [add(Gate("not", inputs[:1])), inputs[1]])
            if tag not in ("atleast", "cardinality"):
                return Gate(tag, inputs)
            enough = Gate("at_least", inputs, element.whole("min"))
            if tag == "atleast" or element.whole("max") >= len(inputs):
                return enough
            too_many = add(Gate("at_least", inputs, element.whole("max") + 1))
            return Gate("and", [add(enough), add(Gate("not", [too_many]))])

        gates[name] = connective(formula)


def read_tree(paths: list[Path], mission_time: float, top: str | None) -> FaultTree:
    tree = read_mef(paths, mission_time)
    try:
        tree.choose_top(top)
    except TreeError as flaw:
        raise InputError(f"{paths[0]}: {str(flaw).replace(repr('top'), '--top')}") from None
    return tree
