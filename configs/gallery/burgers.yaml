# Viscous Burgers on a periodic interval.
problem:
  equation: u_t + u * u_x - 0.01 * u_xx = 0
  domain: {t: [0, 1], x: [0, 1], periodic: [x]}
  conditions:
    u0: {at: t = 0, gives: u}
  prior:
    amplitudes: [0.1, 0.2, 0.4]
