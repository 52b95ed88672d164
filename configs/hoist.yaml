# A hoist rope, watched by one load cell. Copy it and put in your own structure.
models:
  hoist:
    constants:
      area: 420                       # mm²
    variables:                        # what is uncertain, before any reading
      load:     {distribution: uniform, low: 0, high: 150, unit: kN}
      strength: {distribution: lognormal, mean: 355, std: 25, unit: MPa}
    inputs:                           # what is known; each holds until a reading changes it
      speed: {default: 1.0, unit: m/s, sentinels: [-9999, 65535]}     # a logger's "no value"
    derived:
      stress: "1000 * load * (1 + 0.2 * speed) / area"
    sensors:                          # what a perfect sensor would read, and the real one's error
      cell: {predict: "load", noise: 0.5, unit: kN}
    memory: 0.5                       # 1 never forgets; 0 keeps only the last reading
    components:
      rope: {limit_state: "strength - stress"}     # fails at or below zero

assets:
  hoist-1: {model: hoist}             # readings arrive on twin/hoist-1/readings
  "hoist-*": {model: hoist}           # a pattern admits more as they appear
