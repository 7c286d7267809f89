# Cross-flow vibration of a flexible cylinder. f is the lift per unit length.
problem:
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
  prior:
    scales: {t: [1, 1.25, 2, 4], z: [4/240, 6/240, 8/240, 12/240]}
encoder:
  grid: {t: 26, z: 38}
