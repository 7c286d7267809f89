# The problem that each suite's references solve. These are kept apart from configs/, so that
# editing a config can never hand its model the references of another equation.
reaction_diffusion:
  equation: D * u_xx - u^3 = f
  domain: {x: [-1, 1]}
  parameters: {D: 0.1}
  conditions:
    left: {at: x = -1, gives: u}
    right: {at: x = 1, gives: u}
reaction_diffusion_robin:
  equation: D * u_xx - u^3 = f
  domain: {x: [-1, 1]}
  parameters: {D: 0.1}
  conditions:
    left: {at: x = -1, gives: u}
    right: {at: x = 1, gives: u + u_x}
sine_gordon:
  equation: u_tt - u_xx - u_yy + sin(u) = f
  domain: {t: [0, 1], x: [-1, 1], y: [-1, 1]}
  conditions:
    boundary: {at: boundary, gives: u}
    u0: {at: t = 0, gives: u}
    v0: {at: t = 0, gives: u_t}
poisson:
  equation: -u_xx - u_yy = f
  domain: {star: [x, y]}
  conditions:
    boundary: {at: boundary, gives: u}
parabolic_5d:
  equation: >-
    u_t + 0.02 * (x1^2 * u_x1x1 + x2^2 * u_x2x2 + x3^2 * u_x3x3 + x4^2 * u_x4x4 + x5^2 * u_x5x5)
    + 0.02 * (x1 * u_x1 + x2 * u_x2 + x3 * u_x3 + x4 * u_x4 + x5 * u_x5) = f
  domain: {t: [0, 1], ball: [x1, x2, x3, x4, x5]}
  conditions:
    start: {at: t = 0, gives: u, equals: 0}
    boundary: {at: boundary, gives: u, equals: 0}
viv:
  equation: mu * (u_tt + 2 * zeta * omega_n * u_t) - tension * u_zz = f
  domain: {t: [0, 1], z: [0, 240]}
  parameters:
    U: 1
    rho: 1
    d: 1
    L: 240
    Ur: 9.7874
    zeta: 0.087
    mass_ratio: 4
    Cm: 1
    f_n: U / (Ur * d)
    omega_n: 2 * pi * f_n
    mu: mass_ratio * rho * pi * d^2 / 4
    tension: (f_n * L)^2 * (4 * mu + Cm * rho * pi * d^2)
  conditions:
    u0: {at: t = 0, gives: u}
    v0: {at: t = 0, gives: u_t}
    left: {at: z = 0, gives: u}
    right: {at: z = 240, gives: u}
diffusion_reaction:
  equation: u_t - 0.01 * u_xx - 0.01 * u^2 = f
  domain: {t: [0, 1], x: [0, 1]}
  conditions:
    start: {at: t = 0, gives: u, equals: 0}
    ends: {at: boundary, gives: u, equals: 0}
burgers:
  equation: u_t + u * u_x - 0.01 * u_xx = 0
  domain: {t: [0, 1], x: [0, 1], periodic: [x]}
  conditions:
    u0: {at: t = 0, gives: u}
heat:
  equation: u_t - D * u_xx = f
  domain: {t: [0, 1], x: [0, 1]}
  parameters: {D: [0.02, 0.2]}
  conditions:
    u0: {at: t = 0, gives: u}
    left: {at: x = 0, gives: u}
    right: {at: x = 1, gives: u}
darcy:
  equation: -a * (u_xx + u_yy) - a_x * u_x - a_y * u_y = f
  domain: {x: [0, 1], y: [0, 1]}
  fields:
    a: {range: [0.5, 2], scales: [1, 3]}
  conditions:
    boundary: {at: boundary, gives: u}
helmholtz:
  equation: u_xx + u_yy + 30 * u = f
  domain: {x: [0, 1], y: [0, 1]}
  conditions:
    flux: {at: boundary, gives: u_n}
beam:
  equation: u_tt + stiffness * u_zzzz - tension * u_zz = f
  domain: {t: [0, 1], z: [0, 1]}
  parameters: {stiffness: 0.002, tension: 1}
  conditions:
    u0: {at: t = 0, gives: u}
    v0: {at: t = 0, gives: u_t}
    pinned: {at: boundary, gives: u, equals: 0}
    moment: {at: boundary, gives: u_zz, equals: 0}
