"""One component that ages, on its own, so that planning and validation ask the code that the twin runs."""

from twin.built import BuiltModel
from twin.config.model import Input
from twin.contracts.built import StoredComponent, StoredModel

_AGE = "(age)"


def alone(built: BuiltModel, name: str, arrays: StoredComponent | None = None) -> BuiltModel:
    """The model with only this component, and with an `age` input. `arrays` replace those built for it."""
    model = built.model
    age = model.age or _AGE
    kept = {
        "components": {name: model.components[name]},
        "sensors": {key: sensor for key, sensor in model.sensors.items() if sensor.component == name},
        "inputs": {**model.inputs, age: Input(default=0)},
        "age": age,
        "bow_ties": {},
        **dict.fromkeys(("system", "control", "maintenance")),
    }
    components = built.arrays["components"] if arrays is None else {name: arrays}
    kept_arrays: StoredModel = {**built.arrays, "bank": {}, "components": components}
    kept_arrays.pop("posterior", None)
    return BuiltModel(built.name, model.model_copy(update=kept), kept_arrays, built.state)
