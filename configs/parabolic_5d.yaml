# A parabolic equation on the five-dimensional unit ball. The sign is the paper's: backward parabolic.
problem:
  equation: >-
    u_t + 0.02 * (x1^2 * u_x1x1 + x2^2 * u_x2x2 + x3^2 * u_x3x3 + x4^2 * u_x4x4 + x5^2 * u_x5x5)
    + 0.02 * (x1 * u_x1 + x2 * u_x2 + x3 * u_x3 + x4 * u_x4 + x5 * u_x5) = f
  domain: {t: [0, 1], ball: [x1, x2, x3, x4, x5]}
  conditions:
    start: {at: t = 0, gives: u, equals: 0}
    boundary: {at: boundary, gives: u, equals: 0}
  prior:
    scales: [sqrt(3), sqrt(5), sqrt(7)]
