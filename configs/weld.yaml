# Two welds of a steel bracket on a shaker, with one strain gauge. The shaker uses up a life in minutes, so that
# the demo has something to show. For a bridge or a crane, write `horizon: 8760` and drop the small figures that
# are marked below. The figures are our choice, and describe no real part.
#
# The gauge sends {"time": …, "rate": 2000, "strain": [12.5, 230.1, …]}.
models:
  weld:
    description: A welded bracket, whose fatigue damage is counted from a strain gauge
    horizon: 0.005                    # hours; pf is the chance of a crack within this time
    variables:                        # both welds share these, so what one survives informs the other
      scf: {distribution: lognormal, mean: 1, std: 0.08}      # true stress over measured stress
      delta: {distribution: lognormal, mean: 1, std: 0.3}     # Miner's sum at failure
    inputs:
      strain: {unit: µm/m, range: [-3000, 3000]}              # a sample outside the range is left out
    derived:
      nominal: "0.21 * strain"        # MPa, with a modulus of 210 GPa
    components:
      toe:
        fatigue:
          stress: nominal
          curve: en1993-71            # a detail category of EN 1993-1-9, with the usual scatter
          factor: scf
          capacity: delta
          representative: 0.0003      # hours of load that must be seen; drop this for a real structure
      root:
        fatigue:
          stress: "0.6 * nominal"
          curve: {log_a: 11.75, m: 3, knee: 37, m2: 5, cutoff: 20, scatter: 0.2}    # or a curve of your own
          factor: scf
          capacity: delta
          representative: 0.0003      # drop this too
    system:
      top: cracked
      gates:
        cracked: {or: [toe, root]}
    maintenance:                      # the twin chooses when to replace, from the load that it measures
      components:
        toe: {preventive_cost: 1, failure_cost: 200}

assets:
  bracket: {model: weld}
