# Half of a wall that makes heat, and loses it to the air. SI units.
problem:
  equation: -k*T_xx = 2e5
  domain: {x: [0, 0.1]}
  parameters: {k: 20, h: 400, T_air: 290}
  conditions:
    middle: {at: x = 0, gives: T_x, equals: 0}
    surface: {at: x = 0.1, gives: -k*T_n, equals: h*(T - T_air)}
