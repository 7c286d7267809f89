# Steady nonlinear reaction-diffusion with the value of u at both ends.
problem:
  equation: D * u_xx - u^3 = f
  domain: {x: [-1, 1]}
  parameters: {D: 0.1}
  conditions:
    left: {at: x = -1, gives: u}
    right: {at: x = 1, gives: u}
  prior:
    scales: [1, 2, 4, 8, 14, 20]
# A smaller network than the default, which solves half as fast again, trained for longer.
operator:
  tokens: 4
  blocks: 3
  learning_rate: 0.005
steps:
  operator: 5500
