"""The built models that `plan` and `validate` work on."""

from argparse import Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING

from twin.errors import InputError, suggest

if TYPE_CHECKING:
    from twin.built import BuiltModel
    from twin.config.model import Model


def built_models(args: Namespace, suits: Callable[["Model"], object], otherwise: str) -> list["BuiltModel"]:
    """The one that `--model` names, or all that suit. `otherwise` is the error when there is none."""
    from offline.build import build
    from twin.built import open_built
    from twin.config.loader import load_config

    models = load_config(args.config).models
    if args.model is not None and args.model not in models:
        raise InputError(f"--model: there is no model {args.model!r}. {suggest(args.model, models)}")
    chosen = {name: model for name, model in models.items() if args.model in (None, name) and suits(model)}
    if not chosen:
        raise InputError(f"{args.config}: {otherwise}")
    return [
        open_built(name, model, args.state) or build(name, model, args.state)
        for name, model in chosen.items()
    ]
