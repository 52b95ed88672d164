"""The airframe example: its precision over seeds, and its plan in an independent simulation."""

import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import stats

from offline.build import build
from offline.growth.branches import Population
from offline.growth.study import study
from simulators import airframe
from tests.growth.reference import lognormal
from twin.components.growth.curves import CurveBank
from twin.config.loader import load_config

SEEDS, FLAWS, SIZES, UNTIL = 16, 150_000, 48, 20_000
DETECTS = {"eddy-current": lognormal(0.021, 0.028), "penetrant": lognormal(0.06, 0.04)}


class Cracks:
    """The plant's physics on a fixed grid of sizes, half from the prior and half from a harsher one."""

    def __init__(self, first, random):
        shift = np.array([3.0, 0.0, 2.2, -1.5, -1.0])
        scores = random.standard_normal((FLAWS, 5))
        scores[::2] = shift + 1.3 * scores[::2]
        harsher = stats.norm.logpdf(scores, shift, 1.3).sum(axis=1) - stats.norm.logpdf(scores).sum(axis=1)
        self.weights = 2 / (1 + np.exp(harsher)) / FLAWS
        initial = first.median() * np.exp(first.args[0] * scores[:, :1])
        others = [1.5, -8.777, 34.8, 0.5] + [0.14, 0.08, 3.9, 0.05] * scores[:, 1:]
        self.aspect, log_c, self.toughness, self.edge = others.T
        self.critical = np.maximum(0.9 * (self.edge - airframe.RADIUS), 1e-3)
        self.logs = np.linspace(
            np.log(np.minimum(initial[:, 0], self.critical)), np.log(self.critical), SIZES
        ).T
        middles = np.exp((self.logs[:, 1:] + self.logs[:, :-1]) / 2)
        delta_k = airframe.STRESS * airframe.intensity(middles, self.aspect[:, None], self.edge[:, None])
        flights = np.diff(self.logs) * middles / (10 ** log_c[:, None] * delta_k**airframe.PARIS_M)
        self.ages = np.hstack([np.zeros((FLAWS, 1)), np.cumsum(flights, axis=1)])

    def size(self, age):
        k, rows = np.minimum((self.ages <= age).sum(axis=1), SIZES - 1), np.arange(FLAWS)
        before, after = self.ages[rows, k - 1], self.ages[rows, k]
        share = np.minimum((age - before) / (after - before + 1e-9), 1)
        return np.exp(self.logs[rows, k - 1] + share * (self.logs[rows, k] - self.logs[rows, k - 1]))

    def lincoln(self, size):
        fracture = self.toughness / airframe.intensity(size, self.aspect, self.edge)
        strength = np.minimum(fracture, 68 * (1 - (2 * airframe.RADIUS + size) / 2.5))
        return np.where(size >= self.critical * (1 - 1e-9), 1, stats.gumbel_r.sf(strength, 16.74, 2.08))


def simulate(schedule, new, repaired):
    """Lincoln's SFPOF just before each inspection and at the end, with its standard error."""
    cohorts, rows = [(new, 0.0, new.weights)], []
    for age, method in [*schedule, (UNTIL, "penetrant")]:
        risk, found, kept = {new: 0.0, repaired: np.zeros(FLAWS)}, 0.0, []
        for cracks, born, weights in cohorts:
            size = cracks.size(age - born)
            risk[cracks] = risk[cracks] + weights * cracks.lincoln(size)
            kept.append((cracks, born, weights * DETECTS[method].sf(size)))
            found += weights.sum() - kept[-1][2].sum()
        cohorts = [*kept, (repaired, age, found * repaired.weights)]
        parts = np.concatenate(list(risk.values()))
        rows.append((parts.sum(), np.linalg.norm(parts)))
    return np.array(rows).T


def spread_over_seeds(model, state):
    growth, risks, started = model.components["hole"].growth, [], time.process_time()
    for seed in range(SEEDS):
        trees = build("airframe", model.model_copy(update={"seed": seed}), state).arrays["components"][
            "hole"
        ]["banks"]
        population = Population(growth, [CurveBank(tree) for tree in trees])
        schedules = [], [(age, "eddy-current") for age in growth.schedule]
        risks.append(
            [risk for each in schedules for _, risk, _ in population.follow(each, range(0, UNTIL + 1, 500))]
        )
    print(
        f"{sum(len(tree['weights']) for tree in trees):,} runs, "
        f"{(time.process_time() - started) / SEEDS:.1f} s a seed."
    )
    for name, (values, covs) in zip(
        ("Lincoln", "Freudenthal"), np.transpose(risks)[:4].reshape(2, 2, -1, SEEDS), strict=True
    ):
        seen = (values.std(axis=1, ddof=1) / values.mean(axis=1)).max()
        print(
            f"{name}, worst age with and without inspections: CoV over {SEEDS} seeds {seen:.1%}; "
            f"own estimate {covs[:, 0].max():.1%} "
            f"(from {covs.max(axis=0).min():.1%} to {covs.max():.1%} by seed)"
        )


def main():
    model, random = load_config("airframe").models["airframe"], np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as state:
        spread_over_seeds(model, Path(state))
        scenarios = study(build("airframe", model, Path(state)), "hole")["scenarios"]
    cracks = Cracks(lognormal(0.005, 0.002), random), Cracks(lognormal(0.01, 0.004), random)
    for key in ("cheapest", "fixed_interval", "given"):
        schedule = [(each["age"], each["method"]) for each in scenarios[key]["inspections"]]
        risks, errors = simulate(schedule, *cracks)
        print(
            f"{key}: {len(schedule)} inspections, peak {scenarios[key]['peak']:.2e}; "
            f"simulated {risks.max():.2e} ± {errors[risks.argmax()]:.0e}"
        )
    count = len(scenarios["cheapest"]["inspections"])
    for each in (count, count + 1):
        interval = UNTIL / (each + 1)  # the shortest that needs no more inspections than this
        risks, _ = simulate([(interval * (k + 1), "eddy-current") for k in range(each)], *cracks)
        print(f"{each} inspections every {interval:,.0f} flights: simulated peak {risks.max():.2e}")


if __name__ == "__main__":
    main()
