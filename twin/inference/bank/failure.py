"""Each limit state's probability of failure given a sample, with the unsampled variables integrated out.

The offline phase leaves an expression for the conditional reliability index. It is exact where one
unsampled variable enters linearly, and otherwise reads a curve, or averages over a pool of draws.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from twin.config.expressions import Function, Program, unflatten
from twin.config.model import Model
from twin.numeric import Array, Floats
from twin.stored import StoredState

_ONLINE_DRAWS = 2**16  # a reading's allowance for a pool, shared among its samples
_OFFLINE_DRAWS = 256  # a sample


def functions_of(model: Model, tables: Mapping[str, Function]) -> dict[str, Function]:
    """What such an expression may call. The colon keeps these apart from users' names."""
    functions = dict(tables)
    for name, variable in model.variables.items():
        functions[f"to_normal:{name}"], functions[f"from_normal:{name}"] = (
            variable.to_normal,
            variable.from_normal,
        )
    return functions


class Failure:
    def __init__(self, model: Model, tables: Mapping[str, Function], stored: StoredState) -> None:
        functions = functions_of(model, tables)
        for name, part in stored.items():
            if "curve" in part:
                effect, index = part["curve"]
                functions[f"curve:{name}"] = partial(
                    np.interp, xp=effect, fp=index, left=np.nan, right=np.nan
                )
        indices = {name: unflatten(part["index"])[0] for name, part in stored.items()}
        self.names = list(stored)
        self.blur = {name: float(part.get("blur", 0)) for name, part in stored.items()}
        self.floor = {name: float(part.get("floor", 0)) for name, part in stored.items()}
        self._pools = {
            name: (Program([indices[name]], functions), part["pool"])
            for name, part in stored.items()
            if "pool" in part
        }
        self._direct = [name for name in stored if name not in self._pools]
        self._program = Program([indices[name] for name in self._direct], functions)

    def __call__(self, values: Mapping[str, Any], samples: Array, offline: bool = False) -> dict[str, Floats]:
        """`samples` are the indices in the bank that the last axis of `values` runs over. NaN is unknown."""
        found = dict(zip(self._direct, (ndtr(-index) for index in self._program(values)), strict=True))
        for name, (program, pool) in self._pools.items():
            draws = (
                _OFFLINE_DRAWS if offline else 1 << max((_ONLINE_DRAWS // len(samples)).bit_length() - 1, 2)
            )
            found[name] = _averaged(program, pool, values, samples, min(draws, len(pool["weights"])))
        return {
            name: pf if np.shape(pf := found[name])[-1:] == samples.shape else pf + np.zeros(len(samples))
            for name in self.names
        }


def _averaged(
    program: Program, pool: StoredState, values: Mapping[str, Any], samples: Array, draws: int
) -> Floats:
    """Each sample takes one run of the pool. That is unbiased, and its noise shows in the replicates."""
    runs, parts = len(pool["weights"]) // draws, []
    for start in range(0, len(samples), step := max(2**15 // draws, 1)):
        chunk = slice(start, start + step)
        run = (samples[chunk] * 2654435761 >> 7) % runs
        known = {name: np.asarray(values[name]) for name in program.names - pool["columns"].keys()}
        given = {
            name: (v[..., chunk] if v.shape[-1:] == samples.shape else v)[..., None]
            for name, v in known.items()
        }
        given |= {name: column.reshape(runs, draws)[run] for name, column in pool["columns"].items()}
        pf, weights = (
            np.nan_to_num(ndtr(-program(given)[0]), nan=1.0),
            pool["weights"].reshape(runs, draws)[run],
        )
        failing, standing = (pf * weights).mean(axis=-1), ((1 - pf) * weights).mean(axis=-1)
        parts.append(np.where(failing < standing, failing, failing / (failing + standing)))
    return np.asarray(np.minimum(np.concatenate(parts, axis=-1), 1.0))
