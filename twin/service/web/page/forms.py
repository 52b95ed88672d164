"""The events that an asset takes, and what each can be about, for the page's forms."""

from typing import Any

from twin.asset import Asset
from twin.config.expressions import names
from twin.ingest.timing import REPORTED_LATE

# `approve` has a route of its own, and `move` commands a machine, which no form does.
EVENTS = ("what_if", "inspection", "repair", "fault", "cleared", "rezero", "dismiss", "caught_up")


def forms(asset: Asset) -> dict[str, Any]:
    """Each subject is the part of the event that names it. The asset checks whatever is sent."""
    model, chain = asset.model, asset.chain
    basic = chain.system.laws.tree.events if chain.system else {}
    failing = [*basic, *(["system"] if model.system and "system" not in basic else [])]
    resets = bool(chain.belief and "rezero" in chain.belief.events)
    limit_states = model.of_kind("limit_state") if resets else []
    gauges = list(chain.belief.sensors()) if chain.belief and resets else []
    margins = [model.expand(each.limit_state) for each in model.components.values() if each.limit_state]
    sensed = names(*margins, *(model.expand(model.sensors[key].predict) for key in gauges))
    inspected = {
        name: {"methods": list(each.growth.inspections), "sized": name not in model.ceilings}
        for name, each in model.components.items()
        if each.growth
    }
    inspected |= {name: {"methods": [], "sized": False} for name, each in basic.items() if each.hidden}
    subjects: dict[str, list[dict[str, Any]]] = {
        "inspection": [{"component": name} for name in inspected],
        "repair": [
            *({"component": name} for name in dict.fromkeys([*chain.ageing, *limit_states, *basic])),
            *({"variables": [name]} for name in model.variables if resets and name in sensed),
        ],
        "fault": [{"component": name} for name in failing],
        "cleared": [{"component": name} for name in failing],
        "rezero": [{"sensor": name} for name in gauges],
    }
    inputs = [name for name in model.inputs if name not in model.waveform_inputs]
    supposes_faults = "faults" in chain.supposers
    return {
        "subjects": {kind: each for kind, each in subjects.items() if each},
        "inspected": inspected,
        "counter": model.age,
        "dated": [kind for kind in subjects if model.time.clock != "arrival" or kind in REPORTED_LATE],
        "inputs": inputs if "inputs" in chain.supposers else [],
        "text_inputs": sorted(model.text_inputs),
        "failed": list(basic or model.components) if supposes_faults else [],
        "renewed": list(dict.fromkeys([*chain.ageing, *basic])) if supposes_faults else [],
    }
