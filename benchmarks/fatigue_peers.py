"""Counts the signal in the file named on the command line with pyLife and rfcnt. `fatigue.py` runs it."""

import json
import sys
import time

import numpy as np
import pylife.stress.rainflow as pylife
import rfcnt


def least_cpu(work):
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


signal = np.load(sys.argv[1])
width = np.ptp(signal) / 98
classes = {"class_count": 100, "class_width": width, "class_offset": signal.min() - width, "hysteresis": 0}
quiet = {"spread_damage": rfcnt.SDMethod.NONE}
ways = {
    "pyLife, four-point": lambda: pylife.FourPointDetector(pylife.LoopValueRecorder()).process(signal),
    "pyLife, three-point": lambda: pylife.ThreePointDetector(pylife.LoopValueRecorder()).process(signal),
    "rfcnt": lambda: rfcnt.rfc(signal, **classes, **quiet),
}
print(json.dumps({name: least_cpu(work) for name, work in ways.items()}))
