# A corner crack at a fastener hole, after Table 4-1 of Millwater et al., "Probabilistic Methods for Risk
# Assessment of Airframe Digital Twin Structures". Units are inches, ksi and flights. What the paper leaves
# open is marked "ours", so the figures are not the paper's. Try 'twin plan airframe'.
models:
  airframe:
    description: A crack growing from a fastener hole, with inspections and repairs
    constants:
      width: 2.5
      thickness: 0.25
      diameter: 0.1562
      paris_m: 3.273
      yield_stress: 68                # ours
      stress: 23                      # ours: the one cycle that grows a crack as much as a whole flight
    variables:                        # ours: each pair in the table is read as a mean and a std
      initial_size: {distribution: lognormal, mean: 0.005, std: 0.002, unit: in}
      repair_size:  {distribution: lognormal, mean: 0.01, std: 0.004, unit: in}
      aspect:       {distribution: normal, mean: 1.5, std: 0.14}           # depth over length
      toughness:    {distribution: normal, mean: 34.8, std: 3.9, unit: ksi√in}
      log_c:        {distribution: normal, mean: -8.777, std: 0.08}
      edge:         {distribution: normal, mean: 0.5, std: 0.05, unit: in}
    age: flights                      # ours: a flight lasts an hour
    horizon: 500
    inputs:
      flights: {default: 0}
      load: {default: 1.0, range: [0, 3]}     # ours: the latest flights' stress, as a share of the usual
    sensors:
      gauge: {predict: "hole.size", noise: 0.003, unit: in}     # ours: on some aircraft only
    components:
      hole:
        growth:
          initial: "initial_size"
          repaired: "repair_size"     # 0 would be a perfect repair
          # ours: Newman and Raju's corner crack, in place of a proprietary solution
          rate: "paris(stress * corner_crack(size, aspect, diameter, thickness, edge), 10**log_c, paris_m)"
          load_factor: "load"         # scales the peak loads, and the growth by its power
          load_exponent: "paris_m"
          critical: "0.9 * (edge - diameter / 2)"     # ours: most of the way to the plate's edge
          strength: >-
            min(toughness / corner_crack(size, aspect, diameter, thickness, edge),
                net_section(yield_stress, diameter + size, width))
          # ours: the table's Gumbel(16.74, 2.08) is read as a location and a scale
          peak_load: {distribution: gumbel, mean: 17.94, std: 2.668, unit: ksi}
          until: 20000
          inspections:
            eddy-current: {detects: {distribution: lognormal, mean: 0.021, std: 0.028}, noise: 0.004, cost: 1.5}
            penetrant: {detects: {distribution: lognormal, mean: 0.06, std: 0.04}, noise: 0.01, cost: 1}   # ours
          schedule: [7000, 9000, 11000, 13000, 15000, 17000, 19000]
          threshold: 1.0e-7           # ours
          fleet: [1500, 4000, 6500, 8000, 10500, 12000, 14500, 18000]     # ours
          runs: 8540                  # as many as the paper made

assets:
  "aircraft-*": {model: airframe}
