"""Checks and dates a flaw's inspections and repairs."""

from typing import NamedTuple

from twin.config.growth import Growth
from twin.config.model import Model
from twin.errors import Rejected, suggest
from twin.operation import Operation
from twin.parts import Event

_LARGEST = 1e100  # usage or size. Anything larger would overflow further on


class Timeline(NamedTuple):
    """What of a flaw's life an event must fit into."""

    renewed: float  # the usage at its last repair
    measured: float  # the age on its curves at which a size was last measured
    worn: float  # its present age on the curves
    severity: float  # the age on the curves that one unit of usage adds


class EventDate(NamedTuple):
    usage: float  # at which the event took place
    aged: float  # how far the flaw has gone along its curves since


def is_about(event: Event, name: str, model: Model) -> bool:
    """Raises `Rejected` if the event names no component, and could mean several."""
    if (named := event.get("component")) is not None:
        return bool(named == name)
    repair = event["event"] == "repair"
    could = [
        key for key, each in model.components.items() if each.growth or (repair and not each.limit_state)
    ]
    if len(could) > 1:
        raise Rejected("bad_event", f"add 'component' to say which is meant: {', '.join(could)}.")
    return True


def vet_inspection(event: Event, name: str, growth: Growth, falls: bool) -> None:
    """Raises `Rejected`. `falls` says that the size is one that shrinks, such as a wall's thickness."""
    methods, method = growth.inspections, event.get("method")
    found, size = event.get("found"), event.get("size")
    if not isinstance(found, bool):
        raise Rejected("bad_event", "an inspection needs 'found': true or false.")
    if size is not None and not (found and type(size) in (int, float) and 0 < size < _LARGEST):
        raise Rejected("bad_event", "'size' must be a number above 0, and goes with 'found': true.")
    if size is not None and falls:
        raise Rejected("bad_event", f"{name} falls. Send its size as a sensor's reading instead.")
    if method is None and len(methods) > 1:
        raise Rejected("bad_event", f"add 'method' to say how it was inspected: {', '.join(methods)}.")
    if methods and method is not None and not (isinstance(method, str) and method in methods):
        raise Rejected("bad_event", f"unknown method {method!r:.80}. {suggest(str(method), methods)}")
    if not methods and not found:
        raise Rejected(
            "bad_event",
            f"a miss counts only with a detection curve. Give {name} a method under 'inspections'.",
        )


def date_of(event: Event, name: str, operation: Operation, life: Timeline) -> EventDate:
    """Raises `Rejected` for an event without a date, or one that later evidence has overtaken."""
    counter, usage = operation.counter, _usage_of(event, operation)
    aged = max((operation.usage or 0.0) - usage, 0.0) * life.severity
    if aged and (usage < life.renewed or life.worn - aged < life.measured):
        raise Rejected(
            "bad_event", f"{name} has been measured or repaired since {counter or 'its age'} was {usage:g}."
        )
    return EventDate(usage, aged)


def _usage_of(event: Event, operation: Operation) -> float:
    counter = operation.counter
    usage = event.get(counter, event.get("age", operation.usage)) if counter else operation.usage_of_event
    if usage is None:
        raise Rejected("bad_event", f"the event cannot be dated. Add {counter!r} to it.")
    if isinstance(usage, bool) or not isinstance(usage, int | float) or not 0 <= usage < _LARGEST:
        raise Rejected("bad_event", f"{counter!r} must be a number, 0 or more.")
    is_stated = counter and (counter in event or "age" in event)
    return float(operation.usage_at(usage) if is_stated else usage)
