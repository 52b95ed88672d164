# A wind turbine that steers its yaw and pitch for power, and turns out of the wind to ride out a gale.
# The machine is that of Wang and Wang's "Risk Twin" paper; values marked * are our choice.
models:
  turbine:
    description: A wind turbine that yaws and pitches for power, and sheds load in a gale
    drawing: turbine.svg
    constants:
      air: 1.29                       # kg/m³
      tip: 20.5                       # m, the rotor's radius
      friction: 12.6                  # kN m of torque for each rad/s
      gust_factor: 1.0                # * times the tower's drag coefficient; 1.6 gives the β of the paper's Fig. 15
    variables:
      wind:      {distribution: uniform, low: 0, high: 35, unit: m/s}      # *
      direction: {distribution: uniform, low: -200, high: 200, unit: deg}  # * overlaps, so ±180° is no edge
      blade_strength: {distribution: lognormal, mean: 200, std: 10, unit: kN m}
      hub_strength:   {distribution: lognormal, mean: 200, std: 10, unit: kN m}
      tower_strength: {distribution: lognormal, mean: 7.5, std: 0.75, unit: MPa}
    inputs:
      yaw:   {default: 0, unit: deg, control: {low: -180, high: 180, step: 1, wrap: true}, sentinels: [-9999, 65535]}
      pitch: {default: 5, unit: deg, control: {low: 0, high: 90, step: 1}, sentinels: [-9999, 65535]}
      rotor_speed: {default: 1.8, unit: rad/s, sentinels: [-9999, 65535]}

    solvers:                          # runs offline only; expressions interpolate in its table
      rotor:
        function: turbine_rotor.py:coefficients
        vectorized: true
        # data: {polar: my_airfoil.dat}   # lift and drag, in place of the analytic polar
        grid:
          inflow: {low: 0, high: 90, points: 181}
          pitch:  {low: -5, high: 95, points: 201}
        outputs: [thrust, torque, flap]

    derived:
      facing: "cos(radians(direction - yaw))"
      axial: "wind * abs(facing)"
      inflow: "degrees(atan2(axial, rotor_speed * tip))"
      pressure: "air / 2000 * (axial**2 + (rotor_speed * tip)**2)"         # kPa, at the tip
      flap: "pressure * rotor.flap(inflow, pitch)"                         # kN m
      torque: "pressure * rotor.torque(inflow, pitch)"                     # kN m
      power: "torque * rotor_speed"                                        # kW
      # MPa in the 80 m tower, each at the height where it is largest
      thrust_stress: "0.0535 * pressure * rotor.thrust(inflow, pitch)"
      drag_stress: "0.00669 * gust_factor * wind**2"

    sensors:
      anemometer: {predict: "wind", noise: 0.5, unit: m/s, source: Wspd, range: [0.01, 60]}  # 0 is a dead logger
      vane: {predict: "direction", noise: 3, unit: deg, source: Wdir, range: [-180, 180]}    # same zero as yaw
    memory: 0                         # * gusts change within a second, so older readings would only lag

    components:
      blade: {limit_state: "blade_strength - abs(flap)"}
      hub:   {limit_state: "hub_strength - abs(torque - friction * rotor_speed)"}
      tower: {limit_state: "tower_strength - sqrt(thrust_stress**2 + drag_stress**2)"}

    control:
      mode: automatic                 # with `advisory`, each command waits for an approval
      maximize: "power + 200 * facing"  # * kW; the second term turns it round from any side
      min_beta: 3.7
      drift: {wind: 2}                # * m/s: how far gusts move in the 2 s that yaw takes to bite
      dead_band: {objective: 0.2, beta: 0.5}   # * against chatter
      expires_after: 30

    # For replaying SCADA files in the layout of the SDWPF data set. `Wdir` is then counted from the nacelle.
    time: {source: [Day, Tmstamp]}
    asset: {source: TurbID, prefix: turbine-}

assets:
  turbine: {model: turbine}
  "turbine-*": {model: turbine}
