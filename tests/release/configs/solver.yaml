# A tabulated solver, whose runs the state folder caches.
models:
  frame:
    variables:
      load:     {distribution: uniform, low: 0, high: 150}
      strength: {distribution: lognormal, mean: 355, std: 25}
    solvers:
      frame:
        function: frame.py:solve
        grid: {load: {low: 0, high: 150, points: 16}}
        outputs: [stress]
    sensors:
      cell: {predict: "load", noise: 2}
    components:
      girder: {limit_state: "strength - frame.stress(load)"}
    samples: 1024
    stale_after: 3.0e9
