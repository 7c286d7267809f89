# Diffusion with a quadratic reaction, from rest, driven by a source.
problem:
  equation: u_t - 0.01 * u_xx - 0.01 * u^2 = f
  domain: {t: [0, 1], x: [0, 1]}
  conditions:
    start: {at: t = 0, gives: u, equals: 0}
    ends: {at: boundary, gives: u, equals: 0}
