# An aircraft brake whose hazard follows three live features, after Kabashkin, "Mathematical Framework for
# Digital Risk Twins in Safety-Critical Systems" (2025). The hazard's form and weights, the wear of 0.02 mm a
# flight and the two costs are the paper's. The other figures are our choice, and describe no real brake.
models:
  brake:
    description: An aircraft brake with a given hazard, under five levels of stress
    age: flights                      # the input that counts usage
    horizon: 5                        # pf is the chance of failing within this many more
    levels: {safe: 3.1, low: 2.7, medium: 2.3}      # a pf of 0.1%, 0.3% and 1% within the horizon
    constants:
      scale: 1.2e-3                   # the paper gives no time scale; this one reproduces its inspection time
    inputs:
      flights: {default: 0}
      stress: {default: 1}            # how hard the brake is used; 1 is nominal
      thickness: {unit: mm}
      heat: {}                        # accumulated heat stress
      leak: {unit: "%"}               # the rate of pressure loss
    derived:                          # the normalised features
      z1: "(thickness - 10) / 0.25"
      z2: "heat / 100"
      z3: "leak / 5"
    components:
      brake:
        hazard:
          rate: "scale * (0.8 * exp(-z1) + 0.05 * z2**2 + 0.1 * z3)"      # failures a flight
          course:                     # how each feature should run; forecasts follow it from the last reading
            thickness: "12 - 0.02 * stress * age"
            heat: "stress * (0.6 * age + 0.004 * age**2)"
            leak: "5 * (1 - exp(-stress * age / 80))"
    maintenance:                      # see 'twin plan brake'; durations are in flights
      components:
        brake: {preventive_cost: 5000, failure_cost: 30000, preventive_time: 0.5, repair_time: 2, lead_time: 3}
      performance: "1 - 0.04 * (12 - thickness) - 0.05 * z2**2 - 0.03 * z3"    # braking efficiency
      scenarios:
        S1: {stress: 1}               # nominal
        S2: {stress: 1.15}
        S3: {stress: 1.3}             # high stress
        S4: {stress: 1.5}
        S5: {stress: 1.8}             # extreme

assets:
  "brake-*": {model: brake}
