"""OpenTURNS's subset sampling on each problem from stdin. rare_events.py runs this.

Its sample is enlarged until it reports a coefficient of variation of 5%. Only the last run is timed, as if
the right size had been known beforehand.
"""

import json
import math
import sys
import time

import openturns as ot

ot.TBB.Disable()
ot.Log.Show(ot.Log.NONE)


def law(variable):
    kind, moments = variable["distribution"], (variable.get("mean"), variable.get("std"))
    if kind == "uniform":
        return ot.Uniform(variable["low"], variable["high"])
    if kind == "exponential":
        return ot.Exponential(1 / variable["mean"])
    return ot.Normal(*moments) if kind == "normal" else ot.LogNormalMuSigma(*moments).getDistribution()


for problem in json.load(sys.stdin):
    margin = ot.SymbolicFunction(list(problem["variables"]), [problem["limit_state"].replace("**", "^")])
    inputs = ot.RandomVector(ot.JointDistribution([law(each) for each in problem["variables"].values()]))
    event = ot.ThresholdEvent(ot.CompositeRandomVector(margin, inputs), ot.LessOrEqual(), 0.0)
    blocks, cov = 1, 1.0
    while cov > 0.05:
        blocks = math.ceil(blocks * (cov / 0.049) ** 2) if cov < 1 else blocks
        algorithm = ot.SubsetSampling(event)
        algorithm.setBlockSize(1000)
        algorithm.setMaximumOuterSampling(blocks)
        start = time.process_time()
        algorithm.run()
        seconds, result = time.process_time() - start, algorithm.getResult()
        cov = result.getCoefficientOfVariation()
    print(json.dumps([seconds, result.getProbabilityEstimate()]), flush=True)
