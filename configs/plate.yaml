# Where on a plate does a weight sit, and how heavy is it? Four supports each carry a load cell.
# The geometry, priors and noise are those of Wang and Wang's experiment. They give no limit states, so
# the supports' capacity is our own illustration.
models:
  plate:
    description: Locate a weight on a plate from its four supports
    drawing: plate.svg
    constants:
      side: 0.75                      # m, between supports
    variables:
      weight:   {distribution: uniform, low: 0, high: 10, unit: kg}
      u:        {distribution: uniform, low: 0, high: 0.75, unit: m}
      v:        {distribution: uniform, low: 0, high: 0.75, unit: m}
      capacity: {distribution: lognormal, mean: 7, std: 1.4, unit: kg}   # no sensor sees it
    derived:                          # each support's share of the weight
      on_a: "weight * (side - u) * v / side**2"
      on_b: "weight * u * v / side**2"
      on_c: "weight * (side - u) * (side - v) / side**2"
      on_d: "weight * u * (side - v) / side**2"
    sensors:
      a: {predict: "on_a", noise: 0.1, unit: kg}
      b: {predict: "on_b", noise: 0.1, unit: kg}
      c: {predict: "on_c", noise: 0.1, unit: kg}
      d: {predict: "on_d", noise: 0.1, unit: kg}
    memory: 0.5
    components:
      support_a: {limit_state: "capacity - on_a"}
      support_b: {limit_state: "capacity - on_b"}
      support_c: {limit_state: "capacity - on_c"}
      support_d: {limit_state: "capacity - on_d"}

assets:
  plate-1: {model: plate}
  "plate-*": {model: plate}
