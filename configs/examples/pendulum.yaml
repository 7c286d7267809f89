# A damped, driven pendulum 1 m long: u is the angle in radians, and t is in seconds.
problem:
  equation: u_tt + c * u_t + g / L * sin(u) = f
  domain: {t: [0, 2]}
  parameters: {c: 0.3, g: 9.81, L: 1}
  conditions:
    angle: {at: t = 0, gives: u}
    rate: {at: t = 0, gives: u_t}
