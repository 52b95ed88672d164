"""Seconds for a step of a bootstrap filter in `particles`, on a linear model of the given size."""

import json
import sys
import time

import numpy as np
import particles
from particles import kalman, state_space_models

task = json.load(sys.stdin)
states, sensors, random = task["states"], task["sensors"], np.random.default_rng(0)
design = random.normal(size=(sensors, states))
model = kalman.MVLinearGauss(F=0.5 * np.eye(states), G=design, covX=np.eye(states), covY=np.eye(sensors))
readings = list(random.normal(size=(12, sensors)))
run = particles.SMC(fk=state_space_models.Bootstrap(ssm=model, data=readings), N=task["samples"])
for _ in range(2):  # it compiles its resampling
    next(run)
start = time.process_time()
run.run()
print((time.process_time() - start) / (len(readings) - 2))
