"""What a valid model says that its author may not mean. `twin check` prints these."""

from collections.abc import Iterator

from twin.config.checks.fatigue import fatigue_warnings
from twin.config.model import Model


def warnings_of(model: Model) -> Iterator[str]:
    """Each is a full sentence that names the key and the remedy."""
    yield from _keys_without_effect(model)
    yield from fatigue_warnings(model)


def _keys_without_effect(model: Model) -> Iterator[str]:
    ages = len(model.of_kind("limit_state")) < len(model.components)
    if model.horizon and not (ages or model.system or model.bow_ties):
        yield "'horizon' has no effect, as nothing in this model ages. A limit state's β means now."
