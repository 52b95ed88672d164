"""Writes a fault tree in the Open-PSA Model Exchange Format."""

import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from offline.systems.analysis import Subject
from twin.config.distributions import Distribution
from twin.fault_trees.open_psa import GROUP_MODELS, MEAN_REPAIR
from twin.fault_trees.tree import BasicEvent, FaultTree, Gate
from twin.stored import replacing


def write_mef(subject: Subject, path: Path) -> list[str]:
    """Returns a note on each thing that the format cannot hold."""
    writer = _Writer(subject)
    root = writer.document()
    indent(root)
    with replacing(path) as file:
        file.write(tostring(root, encoding="utf-8", xml_declaration=True) + b"\n")
    notes = []
    if writer.frozen:
        listed = ", ".join(writer.frozen[:10]) + ", …" * (len(writer.frozen) > 10)
        notes.append(f"Written as probabilities that hold at the mission time only: {listed}.")
    if subject.tree.edges or len(subject.chances.varied):
        notes.append("Edges and the dependence between limit states are not written: the format has neither.")
    return notes


def _identifiers(names: list[str]) -> dict[str, str]:
    """Names as the format allows them. Those that it does allow stay as they are."""
    valid = {name for name in names if re.fullmatch(r"[^\W\d]\w*(-\w+)*", name)}
    found = {name: name for name in valid}
    for name in names:
        if name not in found:
            stem = re.sub(r"\W+", "_", name)
            stem = new = stem if re.match(r"[^\W\d]", stem) else f"e{stem}"
            count = 1
            while new in valid:
                count += 1
                new = f"{stem}_{count}"
            valid.add(new)
            found[name] = new
    return found


def _numbers(parent: Element, *values: float) -> Element:
    for value in values:
        SubElement(parent, "float", value=repr(float(value)))
    return parent


class _Writer:
    def __init__(self, subject: Subject) -> None:
        self.tree: FaultTree = subject.tree
        tree = self.tree
        self.ids = _identifiers([*tree.events, *tree.gates, *tree.houses, *tree.groups])
        self.p = dict(zip([*tree.events, *tree.causes()], subject.chances.p.tolist(), strict=True))
        self.spares = {
            name for gate in tree.gates.values() if gate.kind == "standby" for name in gate.inputs[1:]
        }
        self.frozen: list[str] = []

    def document(self) -> Element:
        tree, root = self.tree, Element("opsa-mef")
        assert tree.top
        used = tree.below([tree.top])
        gates = SubElement(root, "define-fault-tree", name=f"{self.ids[tree.top]}_tree")
        data = SubElement(root, "model-data")
        grouped: set[str] = set()
        for name, group in tree.groups.items():
            model = next(key for key, value in GROUP_MODELS.items() if value == group.model)
            element = SubElement(gates, "define-CCF-group", name=self.ids[name], model=model)
            members = SubElement(element, "members")
            for member in group.members:
                SubElement(members, "basic-event", name=self.ids[member])
            # The format gives all the members one probability, so the highest serves.
            worst, share = max(group.members, key=self.p.__getitem__), group.shares()[0]
            shared = sum(self.p[key] for key, cause in tree.causes().items() if worst in cause.members)
            alike = all(tree.events[member] == tree.events[worst] for member in group.members) and share < 1
            self._law(SubElement(element, "distribution"), worst, self.p[worst] + shared, alike)
            factors, first = (
                SubElement(element, "factors"),
                {"beta": len(group.members), "mgl": 2}.get(group.model, 1),
            )
            for level, factor in enumerate(group.factors, first):
                _numbers(SubElement(factors, "factor", level=str(level)), factor)
            grouped.update(group.members)
        for name in reversed(used):
            if name in tree.gates:
                self._gate(SubElement(gates, "define-gate", name=self.ids[name]), tree.gates[name])
        for name in used:
            if name in tree.houses:
                house = SubElement(data, "define-house-event", name=self.ids[name])
                SubElement(house, "constant", value=str(tree.houses[name]).lower())
            elif name in tree.events and name not in grouped:
                self._event(
                    SubElement(data, "define-basic-event", name=self.ids[name]), name, tree.events[name]
                )
        return root

    def _gate(self, parent: Element, gate: Gate) -> None:
        kind, inputs = "and" if gate.kind == "standby" else gate.kind, list(dict.fromkeys(gate.inputs))
        if kind == "at_least":
            kind = {1: "or", len(inputs): "and"}.get(gate.least, "atleast")
        if (not inputs) or (kind == "atleast" and not gate.least):
            SubElement(parent, "constant", value=str(kind != "or").lower())
            return
        if len(inputs) > 1 or kind == "not":
            parent = SubElement(parent, kind, {"min": str(gate.least)} if kind == "atleast" else {})
        for i, name in enumerate(inputs):
            if kind == "xor" and 0 < i < len(inputs) - 1:  # other tools take two inputs only
                parent = SubElement(parent, "xor")
            tag = (
                "gate"
                if name in self.tree.gates
                else "house-event"
                if name in self.tree.houses
                else "basic-event"
            )
            SubElement(parent, tag, name=self.ids[name])

    def _event(self, parent: Element, name: str, event: BasicEvent) -> None:
        if label := event.description or (name if self.ids[name] != name else ""):
            SubElement(parent, "label").text = "".join(char for char in label if char.isprintable())
        if event.repair:
            mean = Distribution(**event.repair).moments[0]
            SubElement(SubElement(parent, "attributes"), "attribute", name=MEAN_REPAIR, value=repr(mean))
        self._law(parent, name, self.p[name], name not in self.spares)

    def _law(self, parent: Element, name: str, probability: float, whole: bool) -> None:
        event = self.tree.events[name]
        life = event.life or {}
        if whole and event.rate is not None and event.probability is None:
            law = _numbers(SubElement(parent, "exponential"), event.rate)
        elif whole and event.rate is not None and event.snapshot:
            repair = 1 / event.repair["mean"] if event.repair else 0.0
            law = _numbers(SubElement(parent, "GLM"), 0, event.rate, repair)
        elif (
            whole and life.keys() == {"distribution", "shape", "scale"} and life["distribution"] == "weibull"
        ):
            law = _numbers(SubElement(parent, "Weibull"), life["scale"], life["shape"], 0)
        else:
            _numbers(parent, min(probability, 1.0))
            if (
                event.probability is None
                or event.snapshot
                or not math.isclose(probability, event.probability)
            ):
                self.frozen.append(name)
            return
        SubElement(law, "system-mission-time")
