"""Seconds for a Kalman step in filterpy, on a model of the given size. It gives no failure probability."""

import json
import sys
import time

import numpy as np
from filterpy.kalman import KalmanFilter

task = json.load(sys.stdin)
random, kalman = np.random.default_rng(0), KalmanFilter(task["states"], task["sensors"])
kalman.H, readings = random.normal(size=kalman.H.shape), random.normal(size=(2000, task["sensors"]))
start = time.process_time()
for reading in readings:
    kalman.predict()
    kalman.update(reading)
print((time.process_time() - start) / len(readings))
