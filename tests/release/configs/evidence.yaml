# One model for each way in which a snapshot of release 0.1.0 holds a limit state's evidence.
# The log is pruned, so only the snapshots know the readings. A wide `tolerance` keeps a bank from being refreshed.
store: {retention_days: 1.0e-9}
models:
  pooled: &pooled                     # each sensor's mean and count
    variables:
      load:     {distribution: normal, mean: 80, std: 12}
      strength: {distribution: lognormal, mean: 130, std: 9}
    sensors:
      cell: {predict: "load", noise: 8}
    components:
      rope: {limit_state: "strength - load"}
    memory: 1
    samples: 2048
    tolerance: 1.0
    stale_after: 3.0e9                # a century: silence runs by the wall clock
  geared: &geared                     # every reading, with the input that its sensor depends on
    <<: *pooled
    inputs: {gear: {default: 1}}
    sensors:
      cell: {predict: "load * gear", noise: 8}
  condensed:                          # past 1,024 readings, a weighted subset of them
    <<: *geared
    sensors:
      cell: {predict: "load * gear", noise: 40}
  outliers:                           # every reading, as no mean sums up heavy tails
    <<: *pooled
    sensors:
      cell: {predict: "load", noise: 8, student_t: 4}
  mixed:                              # a refreshed product bank: the stiffness lasts, and the load is drawn anew
    <<: *pooled
    variables:
      load:      {distribution: normal, mean: 50, std: 10, fresh: true}
      stiffness: {distribution: lognormal, mean: 10, std: 1.5}
      strength:  {distribution: lognormal, mean: 11, std: 1}
    sensors:
      cell: {predict: "load", noise: 4}
      sag:  {predict: "load / stiffness", noise: 0.5}
    components:
      rope: {limit_state: "strength - load / stiffness"}
    samples: 8192
  fading:                             # the latest readings
    <<: *pooled
    memory: 0.5
  refreshed:                          # the snapshot holds samples of its own
    <<: *pooled
    sensors:
      cell: {predict: "load", noise: 0.05}
    samples: 512
    tolerance: 0.03
  windowed:                           # two closed windows, and four readings that wait for a fifth
    <<: *pooled
    window: 5
