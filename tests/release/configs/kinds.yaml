# One model of each component kind. The store keeps its whole log.
# Silence and retention run by the wall clock, so both are set to a century.
store: {retention_days: 36500}
models:
  hoist:
    variables:
      load:     {distribution: uniform, low: 0, high: 150}
      strength: {distribution: lognormal, mean: 355, std: 25}
    inputs:
      speed: {default: 1.0, control: {low: 0, high: 2, step: 0.1}}
    sensors:
      cell: {predict: "load", noise: 2}
    components:
      rope: {limit_state: "strength - 1000 * load * (1 + 0.2 * speed) / 420"}
    control: {maximize: "speed"}
    samples: 1024
    tolerance: 1.0
    stale_after: 3.0e9
  wing:
    variables:
      a0:    {distribution: lognormal, mean: 0.005, std: 0.002}
      k:     {distribution: lognormal, mean: 3.0e-4, std: 0.6e-4}
    age: flights
    horizon: 500
    inputs: {flights: {default: 0}}
    sensors:
      gauge: {predict: "hole.size", noise: 0.004}
    components:
      hole:
        growth:
          initial: "a0"
          rate: "k * size"
          critical: 0.135
          until: 20000
          inspections:
            eddy-current: {detects: {distribution: lognormal, mean: 0.021, std: 0.028}, noise: 0.004}
          runs: 2048
    stale_after: 3.0e9
  pump:
    age: days
    horizon: 30
    inputs: {days: {}, load: {}}
    components:
      bearing:
        survival: {history: lives.csv, age: days, failed: failed, covariates: [load], correction: false}
    stale_after: 3.0e9
  brake:
    age: stops
    horizon: 100
    inputs: {stops: {default: 0}, heat: {default: 60}}
    components:
      pad: {hazard: "2e-10 * heat * age"}
    system:
      gates:
        no_braking: {or: [pad, supply]}
        supply:     {and: [main_line, spare_line]}
      events:
        main_line:  {rate: 1.0e-4, repair: 4, cost: 10, learn: true}
        spare_line: {rate: 2.0e-5, repair: 4, cost: 100}
    bow_ties:
      overrun:
        threats:
          worn_pad: {event: pad, barriers: [walk_round]}
        consequences:
          collision: {barriers: [buffer]}
        barriers:
          walk_round: {probability: 0.3}
          buffer: {probability: 0.05}
    maintenance:
      components:
        pad: {preventive_cost: 500, failure_cost: 30000, lead_time: 50, policy: {interval: 1400}}
    stale_after: 3.0e9
