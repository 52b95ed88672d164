"""The standard normal space of the sampled variables."""

import numpy as np

from offline.job import Job
from twin.inference.bank.roles import Roles
from twin.inference.mixture import Mixture
from twin.numeric import Floats


class Space:
    def __init__(self, job: Job, roles: Roles) -> None:
        self._job, self.roles = job, roles
        self.variables = [job.model.variables[name] for name in roles.sampled]
        self.dimension = len(self.variables)
        # Lasting and fresh variables are never correlated, so each coordinate belongs to one group.
        self._mixing = np.linalg.cholesky(job.model.correlation_matrix(roles.sampled))

    def variables_at(self, points: Floats) -> dict[str, Floats]:
        scores = self._mixing @ points.T
        named = zip(self.roles.sampled, self.variables, scores, strict=True)
        return {name: variable.from_normal(score) for name, variable, score in named}

    def values_at(self, points: Floats) -> dict[str, Floats]:
        """The variables, and the outputs of solvers that run on the samples."""
        values = self.variables_at(points)
        if self.roles.outputs:
            from offline.solvers import samples

            values |= samples.run(self._job, values)
        return values

    def widened_prior(self, coordinates: range) -> Mixture:
        """The prior with wider copies, so that an overload lands inside the bank.

        A variable with no tails, such as a uniform one, is left as it is.
        """
        spans = [np.diff(self.variables[i].from_normal([-6, -2.5, 2.5, 6])) for i in coordinates]
        tailed = np.array([span[0] + span[2] > 0.05 * span[1] for span in spans], dtype=float)
        if not tailed.any():
            return Mixture.centred(len(coordinates))
        stretch = min(1.0, 3 / tailed.sum()) ** 0.5
        roots = np.array([np.diag(1 + extra * stretch * tailed) for extra in (0, 1, 3)])
        return Mixture(np.array([0.55, 0.27, 0.18]), np.zeros((3, len(coordinates))), roots)
