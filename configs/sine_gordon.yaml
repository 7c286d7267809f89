# The sine-Gordon equation on a square. It is second order in time, so it takes u and u_t at the start.
problem:
  equation: u_tt - u_xx - u_yy + sin(u) = f
  domain: {t: [0, 1], x: [-1, 1], y: [-1, 1]}
  conditions:
    boundary: {at: boundary, gives: u}
    u0: {at: t = 0, gives: u}
    v0: {at: t = 0, gives: u_t}
  prior:
    scales: {t: [2, 4, 5], x: [2, 4, 5], y: [2, 4, 5]}
encoder:
  grid: {t: 24, x: 32, y: 32}
operator:
  linear_path: separable
  tokens: 8
  width: 16
  pointwise_width: 3
  batch_size: 8
  learning_rate: 0.006
steps:
  operator: 3000
