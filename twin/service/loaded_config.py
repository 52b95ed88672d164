"""One reading of the config file, with its models built and ready to run."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from twin.asset import Asset
from twin.built import BuiltModel, open_built
from twin.config.document import Document
from twin.config.loader import load_config, locate
from twin.config.schema import Config
from twin.errors import InputError, Rejected, TwinError
from twin.fleet import Fleet
from twin.service.children import PYTHON, tethered
from twin.service.logs import log
from twin.service.refresher import Refresher


@dataclass
class LoadedConfig:
    path: Path
    state: Path
    config: Config
    refresher: Refresher

    @classmethod
    def read(cls, source: str | Path, state: Path) -> "LoadedConfig":
        path, config = locate(source), load_config(source)
        return cls(
            path, state, config, Refresher(Document(path).data, path.parent.resolve(), state.resolve())
        )

    async def fleet(self) -> Fleet:
        models = await asyncio.to_thread(self._open)
        if missing := [name for name in self.config.models if name not in models]:
            log.info("building", models=missing)
            await self._build()
            models = await asyncio.to_thread(self._open)
            if len(models) < len(self.config.models):
                raise TwinError(f"{self.path} changed while its models were being built. Try again.")
        for built in models.values():
            await asyncio.to_thread(_warm_up, built)
        return Fleet(self.config, models)

    def _open(self) -> dict[str, BuiltModel]:
        found = {name: open_built(name, model, self.state) for name, model in self.config.models.items()}
        return {name: built for name, built in found.items() if built}

    async def _build(self) -> None:
        """In a child, so that the daemon never loads what only building needs."""
        nowhere = asyncio.subprocess.DEVNULL
        command = [*PYTHON, "twin", "build", str(self.path.absolute()), "--state", str(self.state)]
        child = await asyncio.create_subprocess_exec(*command, stdin=nowhere, stdout=nowhere, **tethered())
        try:
            code = await child.wait()
        finally:
            with suppress(ProcessLookupError):
                child.terminate()
        if code:
            raise (InputError if code == 2 else TwinError)(
                f"{self.path}: building failed; the cause is above."
            )


def _warm_up(built: BuiltModel) -> None:
    """Compile now what the first reading would otherwise wait for."""
    model = built.model
    inputs = {
        name: each.range[0] if each.range else 1.0
        for name, each in model.read_inputs.items()
        if each.default is None
    }
    # An extreme reading reaches further kernels, but is slow to judge, so there is only one.
    lowest = {name: each.range[0] if each.range else 0.0 for name, each in model.sensors.items()}
    middle = {name: sum(each.range) / 2 if each.range else 0.0 for name, each in model.sensors.items()}
    with suppress(Exception):  # a real asset will report a real fault
        asset = Asset("warm-up", built)
        waveforms = {name: {"rate": 1, "samples": [0, 0.5, 0.1, 1] * 4} for name in model.waveform_inputs}
        usage = {model.age: 2.0} if waveforms and model.age else {}
        readings: list[dict[str, object]] = [{**inputs, **waveforms}, {**middle, **usage}, {**lowest}]
        for step, values in enumerate(readings):
            with suppress(Rejected):  # the values are made up
                asset.update(values, float(step))
            asset.record()
