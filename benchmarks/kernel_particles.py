"""The plate as a bootstrap filter in `particles`. kernel.py runs this and sends the readings on stdin."""

import json
import sys
import time

import numpy as np
import particles
from particles.collectors import Moments


class Plate(particles.FeynmanKac):
    def __init__(self, readings):
        super().__init__(len(readings))
        self.readings = np.array(readings)

    def M0(self, N):
        return np.random.default_rng().random((N, 3)) * [10, 0.75, 0.75]

    def M(self, t, xp):
        """`memory: 0.5`: half of the particles start again from the prior."""
        return np.where(np.random.default_rng().random((len(xp), 1)) < 0.5, xp, self.M0(len(xp)))

    def logG(self, t, xp, x):
        weight, right, top = x[:, 0], x[:, 1] / 0.75, x[:, 2] / 0.75
        shares = (1 - right) * top, right * top, (1 - right) * (1 - top), right * (1 - top)
        return (
            -sum((weight * share - y) ** 2 for share, y in zip(shares, self.readings[t], strict=True)) / 0.02
        )


samples, readings = json.load(sys.stdin)
smc = particles.SMC(fk=Plate(readings), N=samples, collect=[Moments()])
for _ in range(3):  # past its own compilation
    next(smc)
start = time.process_time()
smc.run()
print((time.process_time() - start) / (len(readings) - 3))
