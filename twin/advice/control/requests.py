"""Operators' requests: the numbers in them, and the answer to "what would β be at these inputs?"."""

import zlib
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from twin.advice.control.forecast import InputForecast
from twin.config.expressions import Program
from twin.config.model import Model
from twin.errors import Rejected, suggest
from twin.inference.estimates import DEEP
from twin.parts import Advice, Event
from twin.reliability import LEVELS, STATUSES
from twin.times import iso

if TYPE_CHECKING:
    from twin.asset import Asset


def values_in(event: Event, key: str, names: Collection[str], texts: Collection[str] = ()) -> dict[str, Any]:
    given = event.get(key)
    if not isinstance(given, dict):
        example = next(iter(names), "name")
        raise Rejected("bad_event", f'expected names and numbers, as in "{key}": {{"{example}": 1}}.')
    given = {name: value.item() if isinstance(value, np.generic) else value for name, value in given.items()}
    for name, value in given.items():
        if name not in names:
            raise Rejected("unknown_field", f"{name!r:.80} cannot be in {key!r}. {suggest(str(name), names)}")
        is_number = isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300
        if not is_number and not (name in texts and isinstance(value, str)):
            raise Rejected("bad_event", f"{name} must be a finite number, not {value!r:.80}.")
    return {name: value if isinstance(value, str) else float(value) for name, value in given.items()}


def vet_what_if(model: Model, event: Event) -> None:
    if not isinstance(event.get("id"), str | int | None) or len(str(event.get("id"))) > 200:
        raise Rejected("bad_event", "a what-if's id is text, of up to 200 characters.")
    for name, value in values_in(event, "inputs", model.inputs, model.text_inputs).items():
        if (
            (span := model.inputs[name].range)
            and isinstance(value, float)
            and not span[0] <= value <= span[1]
        ):
            raise Rejected(
                "out_of_range", f"{name} is {value:g}, outside its range {span[0]:g} to {span[1]:g}."
            )


def what_if(asset: "Asset", event: Event) -> Advice:
    model, inputs = asset.model, values_in(event, "inputs", asset.model.inputs, asset.model.text_inputs)
    forecast = InputForecast(asset, DEEP, {})
    reports = forecast.reports(inputs)
    status = max([asset.status, *(each.get("status", "ok") for each in reports.values())], key=STATUSES.index)
    for name, report in reports.items():
        level = (model.components[name].levels or model.levels).of(report["beta_low"])
        report["level"] = (
            "unknown" if report["beta"] is None or (status != "ok" and level == "safe") else level
        )
    weakest = min(reports, key=lambda name: reports[name]["beta_low"])
    doubt = "" if status == "ok" else f", but the status is {status}"
    answer = {
        "id": event.get("id", f"what-if-{asset.readings}-{zlib.crc32(repr(inputs).encode()):08x}"),
        "action": "what_if",
        "reason": f"These inputs would leave {weakest} at β {reports[weakest]['beta_low']:.2f}{doubt}.",
        "expires": iso(asset.now),  # the next reading may change it
        "inputs": {**asset.inputs, **inputs},
        "status": status,
        "level": max((each["level"] for each in reports.values()), key=LEVELS.index),
        "components": reports,
    }
    if model.control and (aim := model.control.maximize or model.control.minimize):
        settings = {key: np.array([answer["inputs"].get(key, np.nan)]) for key in model.inputs}
        objective = forecast.expected(Program([model.expand(aim)], asset.built.tables), settings).item()
        answer["objective"] = objective if np.isfinite(objective) else None
    return answer
