# A steel cantilever with a weight on its tip, and a three-motor arm that can prop it from below.
# The rig is that of Wang and Wang's "Risk Twin" paper; values marked * are our choice.
# u runs along the overhang from the support, and v upwards from the unloaded beam, both in metres.
models:
  beam:
    description: A cantilever in four segments, and a robot arm that props it on request
    drawing: beam.svg
    constants:
      g: 9.81
      span: 0.4                       # m, from the pinned end to the support
      overhang: 0.6                   # m
      stiffness: 5.34                 # EI, N m²
      section: 0.0267                 # N m for each MPa
      motor_weight: 5.5               # N
    variables:
      weight:   {distribution: uniform, low: 0, high: 2, unit: kg}         # *
      strength: {distribution: lognormal, mean: 250, std: 25, unit: MPa}
      stall:    {distribution: lognormal, mean: 1.5, std: 0.15, unit: N m} # a motor's largest torque
      error1: {distribution: normal, mean: 0, std: 3, unit: deg}           # of each motor's angle
      error2: {distribution: normal, mean: 0, std: 3, unit: deg}
      error3: {distribution: normal, mean: 0, std: 3, unit: deg}
    inputs:                           # clockwise from the link below; the defaults fold the arm away *
      shoulder: {default: -45, unit: deg, control: {low: -100, high: 100, step: 3}, sentinels: [-9999, 65535]}
      elbow:    {default: 110, unit: deg, control: {low: -150, high: 150, step: 3}, sentinels: [-9999, 65535]}
      wrist:    {default: -150, unit: deg, control: {low: -150, high: 150, step: 3}, sentinels: [-9999, 65535]}

    derived:
      angle1: "radians(shoulder + error1)"
      angle2: "angle1 + radians(elbow + error2)"
      angle3: "angle2 + radians(wrist + error3)"
      reach1: "0.093 * sin(angle1)"
      reach2: "0.093 * sin(angle2)"
      reach3: "0.078 * sin(angle3)"
      u: "0.3 + reach1 + reach2 + reach3"
      v: "-0.248 + 0.093 * cos(angle1) + 0.093 * cos(angle2) + 0.078 * cos(angle3)"
      load: "g * weight"
      # * The arm's force is whatever lifts the sagging beam to its tip: zero in the free phase.
      sag: "load * u * (2 * span * overhang + 3 * overhang * u - u**2) / (6 * stiffness)"
      prop: "max(0, v + sag) * 3 * stiffness / (u**2 * (span + u))"
      # The bending moment at each segment's ends, and over the arm's tip.
      moment0: "abs(load * 0.60 - prop * u)"
      moment1: "abs(load * 0.45 - prop * max(0, u - 0.15))"
      moment2: "abs(load * 0.30 - prop * max(0, u - 0.30))"
      moment3: "abs(load * 0.15 - prop * max(0, u - 0.45))"
      over_tip: "load * (overhang - u)"
      torque1: "motor_weight * (2 * reach1 + reach2) + prop * (reach1 + reach2 + reach3)"
      torque2: "motor_weight * reach2 + prop * (reach2 + reach3)"
      torque3: "prop * reach3"

    sensors:
      support: {predict: "(load * (span + overhang) - prop * (span + u)) / (span * g)", noise: 0.1, unit: kg}
      # * The support alone cannot tell a light weight from a heavy one that rests on the arm.
      fingertip: {predict: "prop", noise: 0.5, unit: N}
    memory: 0.5
    tolerance: 0.3                    # * in β: loose, as planning a move tries hundreds of poses

    components:                       # a segment fails where its moment is largest
      segment1: {limit_state: "strength - max(moment0, moment1, over_tip * (u < 0.15)) / section"}
      segment2: {limit_state: "strength - max(moment1, moment2, over_tip * (0.15 <= u < 0.30)) / section"}
      segment3: {limit_state: "strength - max(moment2, moment3, over_tip * (0.30 <= u < 0.45)) / section"}
      segment4: {limit_state: "strength - max(moment3, over_tip * (u >= 0.45)) / section"}
      motor1: {limit_state: "stall - abs(torque1)"}
      motor2: {limit_state: "stall - abs(torque2)"}
      motor3: {limit_state: "stall - abs(torque3)"}

    control:                          # ask with {"event": "move", "to": {"u": 0.3, "v": -0.05}}
      mode: automatic                 # with `advisory`, a planned move waits for an approval
      move:
        position: {u: "u", v: "v"}
        detour: true                  # * the line between the points of the paper's Fig. 7 passes too near the base
        effort: {shoulder: "radians(torque1)", elbow: "radians(torque2)", wrist: "radians(torque3)"}  # J a degree
      min_beta: {segment1: 4.2, segment2: 4.2, segment3: 4.2, segment4: 4.2, motor1: 3.1, motor2: 3.1, motor3: 3.1}

assets:
  beam: {model: beam}
