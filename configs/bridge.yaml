# A real test bridge, read at 100 Hz while a vehicle crosses it and parks (2022).
# Data: Jaelani et al., Steel Construction 16 (2023) 215; github.com/imcs-compsim/munich-bridge-data.
#
#     twin replay bridge load_test_all_100Hz.csv
#
# The zero readings and the noise come from that file. Everything marked ILLUSTRATIVE is made up,
# so these indices say nothing about the safety of the real bridge.
models:
  bridge:
    description: "A real load test: a support and a girder under a vehicle, with illustrative capacities."
    drawing: bridge.svg
    constants:
      dead_force: 234.3               # kN on the support with the deck empty
      strain_zero: -478.5             # µm/m that the gauge reads with the deck empty
      modulus: 0.21                   # MPa for each µm/m: steel
    variables:
      # What traffic adds. A vehicle in the next span bends the girder the other way.
      live_force:  {distribution: uniform, low: -20, high: 80, unit: kN}
      live_stress: {distribution: uniform, low: -5, high: 15, unit: MPa}
      dead_stress:      {distribution: normal, mean: 150, std: 15, unit: MPa}     # ILLUSTRATIVE
      support_capacity: {distribution: lognormal, mean: 325, std: 26, unit: kN}   # ILLUSTRATIVE
      steel_strength:   {distribution: lognormal, mean: 265, std: 19, unit: MPa}  # ILLUSTRATIVE
    sensors:                          # a short test. For lasting monitoring, give each sensor a `bias`
      force:  {predict: "dead_force + live_force", noise: 0.3, source: "FRC-01 [kN]", unit: kN}
      strain: {predict: "strain_zero + live_stress / modulus", noise: 0.5, source: "DMS_AS [um/m]", unit: µm/m}
    time: {source: "Time (-)"}
    memory: 0.5                       # the vehicle moves, so old readings must fade
    components:
      support: {limit_state: "support_capacity - dead_force - live_force"}
      girder:  {limit_state: "steel_strength - dead_stress - live_stress"}

assets:
  bridge: {model: bridge}             # live readings arrive on twin/bridge/readings
