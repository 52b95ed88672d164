"""The step of the posterior from one scan of the sensors to the next.

A step makes a new posterior and leaves the old one as it was, so a doubtful reading can be tried and thrown
away.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from twin.inference import elimination
from twin.inference.engine import EXACT_ROWS, Engine
from twin.inference.kernels import readout
from twin.inference.kernels.information import (
    CENTRE,
    FIRST_SCAN,
    GAUSSIAN,
    KIND,
    MASS,
    ROW_FIELDS,
    UNTIL,
    add_readings,
    propagate,
)
from twin.inference.kernels.modes import MAX_MODES, MOMENTS
from twin.inference.kernels.moments import moments
from twin.inference.kernels.runs import MAX_RUNS, branch
from twin.inference.kernels.transport import transport
from twin.inference.kernels.weighing import ANEW, FINE, ROUGH, locate
from twin.inference.layout import Change
from twin.inference.margins import irregular_features
from twin.inference.posterior import Posterior
from twin.numeric import Array, Floats

_HEAVIEST = 1e30  # a point's weight, where a chart is so far off that it would overflow


class Scan(NamedTuple):
    """Readings that count as simultaneous."""

    number: int
    time: float | None
    sensors: frozenset[str]
    rows: Floats  # one for every sensor of the model. Those of other scans apply to no hypothesis
    slot_inputs: Floats
    steady: bool = False  # it is known that nothing has changed since the scan before


class Filter:
    def __init__(self, engine: Engine) -> None:
        self.engine, layout = engine, engine.layout
        self._blank = engine.prior()
        self._blank_run = np.zeros(CENTRE + engine.dimension)
        self._blank_run[MASS] = 1.0
        columns = layout.columns
        self._rates = np.array([1 / each.correlation_time for each in columns])
        self.drifts = bool(self._rates.any())
        self._last_step: tuple[object, Floats, Floats] | None = None
        self._moves = any(
            each.change in (Change.FRESH, Change.DRIFT) for each in layout.biases + layout.scores
        )
        self._uncopied = np.array([each.slot < 0 for each in columns], bool)
        self._of_a_run = [i for i, each in enumerate(columns) if each.change is Change.RUN]
        self._unsettled = [i for i, each in enumerate(columns) if each.change in (Change.FRESH, Change.DRIFT)]
        self.irregular = bool(irregular_features(engine))
        self._refined: tuple[Posterior, Posterior] | None = None
        most, n = MAX_RUNS * MAX_MODES, engine.dimension
        self._room = np.empty((most, n + 2, n)), np.empty((most, MOMENTS + 4 * len(engine.reported)))
        parameters = np.zeros(layout.slots * len(layout.slot_inputs))
        no_rows = np.zeros((0, engine.size + ROW_FIELDS))
        self.prior = self.locate(
            parameters, self._blank[None].copy(), self._blank_run[None].copy(), no_rows, None
        )

    def after(self, before: Posterior, scan: Scan, search: bool) -> Posterior:
        """With `search`, it looks for modes all over the prior, and not only near those that it had."""
        engine, layout = self.engine, self.engine.layout
        memory = 1.0 if scan.steady or scan.number == 1 else layout.memory
        prior, prior_run, parameters = self._blank, self._blank_run, before.parameters
        if len(before.rows) and memory:
            before = self._without_old_rows(before, scan)
        if memory < 1 and layout.outlasts_change:
            prior, prior_run = elimination.after_change(engine, before, self._of_a_run, layout.flat_runs)
        information, runs, skew = before.information, before.runs, before.skew
        correlations, uncopied = self._correlations(before, scan) if self._moves else (None, None)
        if layout.slots:
            if memory and self._needs_a_slot(before, scan):
                information, runs = np.vstack([information, prior[None]]), np.vstack([runs, prior_run])
                skew = elimination.shift_slots(engine, before, information, runs, correlations)
                information, runs, prior, prior_run = information[:-1], runs[:-1], information[-1], runs[-1]
                parameters = np.roll(parameters, len(scan.slot_inputs))
            older = (
                parameters[len(scan.slot_inputs) :]
                if scan.number > 1
                else np.tile(scan.slot_inputs, layout.slots - 1)
            )
            parameters = np.concatenate([scan.slot_inputs, older])

        size = len(runs) + 1
        new_information, new_runs = np.empty((size, len(prior), len(prior))), np.empty((size, len(prior_run)))
        count = branch(
            information,
            runs,
            before.charts,
            memory,
            float(scan.number),
            prior,
            prior_run,
            new_information,
            new_runs,
        )
        information, runs = new_information[:count], new_runs[:count]
        if uncopied is not None:
            propagate(information, runs, uncopied, engine.spare)
        rows = before.rows if memory else before.rows[:0]
        if add_readings(information, runs, scan.rows, engine.spare):
            robust = (scan.rows[:, KIND] != GAUSSIAN) & (scan.rows[:, UNTIL] > -math.inf)
            rows = np.vstack([rows, scan.rows[robust]])
        # Held readings are likely to be `given`, which needs each hypothesis's weight.
        care = FINE if count > 1 and len(scan.sensors) < len(engine.sensors) else ROUGH
        return self.locate(parameters, information, runs, rows, scan.time, search, True, care, skew)

    def given(self, posterior: Posterior, rows: Floats, search: bool) -> Posterior:
        """With further rows, which say what each hypothesis implies but not how likely it is."""
        posterior = self.with_fine_shares(posterior)
        information, runs, robust = posterior.information.copy(), posterior.runs.copy(), posterior.rows
        if add_readings(information, runs, rows, self.engine.spare):
            robust = np.vstack([robust, rows[rows[:, KIND] != GAUSSIAN]])
        return self.locate(
            posterior.parameters,
            information,
            runs,
            robust,
            posterior.time,
            search,
            reweigh=False,
            care=FINE if len(runs) > 1 else ROUGH,
            skew=posterior.skew,
        )

    def forgetting(self, posterior: Posterior, keys: Collection[str]) -> Posterior:
        """As if those scores and biases were drawn anew, with all else as the heaviest hypothesis has it."""
        layout = self.engine.layout
        columns = [
            i
            for i, each in enumerate(layout.biases + layout.features + layout.scores)
            if each.key.partition("@")[0] in keys
        ]
        posterior = elimination.fold_rows(self.engine, posterior, np.ones(len(posterior.rows), bool))
        matrix, run = elimination.after_change(self.engine, posterior, columns)
        return self.locate(
            posterior.parameters, matrix[None], run[None], posterior.rows, posterior.time, True
        )

    def locate(
        self,
        parameters: Floats,
        information: Floats,
        runs: Floats,
        rows: Floats,
        time: float | None,
        search: bool = False,
        reweigh: bool = True,
        care: int = ROUGH,
        skew: Floats | None = None,
    ) -> Posterior:
        engine, (charts, modes) = self.engine, self._room
        count, surprise, conflict, evidence, on_ridge, rough = locate(
            engine.problem,
            engine.work,
            parameters,
            information,
            runs,
            rows,
            search,
            reweigh,
            care,
            self.irregular,
            charts,
            modes,
        )
        charts, modes = charts[:count].copy(), modes[:count].copy()
        return Posterior(
            parameters,
            information,
            runs,
            rows,
            charts,
            modes,
            time,
            surprise,
            conflict,
            evidence,
            on_ridge,
            skew,
            rough,
        )

    def refined(self, posterior: Posterior) -> Posterior:
        """With its modes weighed finely, as only some questions need."""
        if not posterior.rough:
            return posterior
        if not self._refined or self._refined[0] is not posterior:
            engine, parameters, rows = self.engine, posterior.parameters, posterior.rows
            information, runs = posterior.information, posterior.runs.copy()
            charts, modes = posterior.charts.copy(), posterior.modes.copy()
            *_, on_ridge, _ = locate(
                engine.problem,
                engine.work,
                parameters,
                information,
                runs,
                rows,
                False,
                True,
                ANEW,
                self.irregular,
                charts,
                modes,
            )
            fine = posterior._replace(runs=runs, charts=charts, modes=modes, on_ridge=on_ridge, rough=False)
            self._refined = posterior, fine
        return self._refined[1]

    def with_fine_shares(self, posterior: Posterior) -> Posterior:
        """The same, for what needs no more than the shares. That of a lone mode is 1 in any case."""
        return self.refined(posterior) if len(posterior.modes) > 1 else posterior

    def transport(self, posterior: Posterior, which: Array, normal: Floats) -> tuple[Floats, Floats]:
        """Standard normal points as scores on the modes `which`, and their weights."""
        engine, order = self.engine, np.argsort(which, kind="stable")
        moved, weights = normal[order], np.empty(len(normal))
        transport(engine.problem, engine.work, *posterior[:6], which[order], moved, weights)
        back = np.argsort(order)
        return moved[back], np.fmin(weights[back], _HEAVIEST)

    def moments(self, posterior: Posterior) -> list[list[float]]:
        """The mean and std of each reported variable."""
        engine, out = self.engine, np.empty((len(self.engine.reported), 2))
        moments(engine.work, posterior.modes, out)
        return out.tolist()

    def compare(self, posterior: Posterior, rows: Floats, applied: bool, fits: Floats) -> None:
        """Fill in `fits` for the rows that apply to any hypothesis."""
        engine = self.engine
        readout.compare(
            engine.problem, engine.work, posterior.parameters, posterior.information, posterior.charts,
            posterior.modes, rows, engine.biases, engine.redrawn, applied, engine.slopes, fits,
        )  # fmt: skip

    def _correlations(self, before: Posterior, scan: Scan) -> tuple[Floats, Floats]:
        """Of each column with its value at the scan before; and the same with 1 for those with copies."""
        engine = self.engine
        elapsed = 0.0 if scan.time is None or before.time is None else max(scan.time - before.time, 0.0)
        step = elapsed if self.drifts else 0.0, () if scan.steady else scan.sensors
        if not self._last_step or self._last_step[0] != step:  # most loggers keep their pace
            correlations = np.exp(-elapsed * self._rates)
            for sensor in step[1]:
                for key in engine.see_fresh[sensor]:
                    correlations[engine.layout.index[key]] = 0.0
            self._last_step = step, correlations, np.where(self._uncopied, correlations, 1.0)
        return self._last_step[1:]

    def _needs_a_slot(self, before: Posterior, scan: Scan) -> bool:
        """Readings at the same inputs share a slot, unless a variable in it moves."""
        present = before.parameters[: len(scan.slot_inputs)]
        return scan.number > 1 and bool(self.engine.layout.copied or (present != scan.slot_inputs).any())

    def _without_old_rows(self, before: Posterior, scan: Scan) -> Posterior:
        """A row can stay as it is only while its columns stay put, and there is room."""
        layout, rows = self.engine.layout, before.rows
        leaving = np.arange(len(rows)) < len(rows) - EXACT_ROWS * len(layout.sensors)
        if self._moves or (layout.slots and self._needs_a_slot(before, scan)):
            leaving |= rows[:, self._unsettled].any(axis=1)
        if layout.memory < 1 and layout.outlasts_change:
            leaving |= rows[:, self._of_a_run].any(axis=1)
        leaving |= rows[:, UNTIL] < before.runs[0, FIRST_SCAN]
        return elimination.fold_rows(self.engine, before, leaving) if leaving.any() else before
