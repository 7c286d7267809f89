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
