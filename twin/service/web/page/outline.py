"""What the page needs to know of a model: scales, units, priors, its tree and its drawing."""

from typing import Any

import numpy as np

from twin.built import BuiltModel
from twin.config.distributions import Variable
from twin.errors import InputError
from twin.service.logs import log
from twin.service.web.page.drawing import read_drawing


def outline(built: BuiltModel) -> dict[str, Any]:
    return built.shared("page outline", lambda: _outline(built))


def _outline(built: BuiltModel) -> dict[str, Any]:
    model = built.model
    scales = {key: each.levels or model.levels for key, each in model.components.items()}
    of_system = model.period_scale(None) if model.reference_period else model.levels
    tree = built.arrays["system"]["tree"] if model.system else None
    periodic = model.of_kind("limit_state") if model.reference_period else []
    found: dict[str, Any] = {
        "name": built.name,
        "description": model.description,
        "levels": {key: each.model_dump() for key, each in {"system": of_system, **scales}.items()},
        "period": model.reference_period,
        "period_levels": {key: model.period_scale(key).model_dump() for key in periodic},
        "kinds": {key: each.kind for key, each in model.components.items()},
        "sensors": {key: {"unit": each.unit} for key, each in model.sensors.items()},
        "age": (model.inputs[model.age].unit or model.age) if model.age else "hours",
        "horizon": model.horizon,
        "advises": bool(model.control or model.system or model.maintenance or model.of_kind("growth")),
        "controls": bool(model.control),
        "units": {key: each.unit for key, each in model.inputs.items()},
        "priors": {key: _prior(each) for key, each in model.variables.items()},
        "tree": tree and {"top": tree["top"], "gates": tree["gates"]},
    }
    if model.drawing:
        try:
            found["drawing"] = read_drawing(model.drawing, list(model.components))
        except InputError as error:
            log.warning("the page shows tiles in place of a drawing", why=str(error))
            found["drawing_fault"] = str(error).replace(str(model.drawing), model.drawing.name)
    return found


def _prior(variable: Variable) -> dict[str, Any]:
    (mean, std), (low, high) = variable.moments, variable.from_normal(np.array([-2.0, 2.0])).tolist()
    return {"mean": mean, "std": std, "low": low, "high": high, "unit": variable.unit}
