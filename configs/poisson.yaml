# Poisson's equation on a star-shaped region that differs per instance.
problem:
  equation: -u_xx - u_yy = f
  domain: {star: [x, y]}
  conditions:
    boundary: {at: boundary, gives: u}
  prior:
    scales: [1, 3, 5, 7, 9]
steps:
  operator: 6500
operator:
  learning_rate: 0.008
