# Steady nonlinear reaction-diffusion with a Robin condition at the right end.
problem:
  equation: D * u_xx - u^3 = f
  domain: {x: [-1, 1]}
  parameters: {D: 0.1}
  conditions:
    left: {at: x = -1, gives: u}
    right: {at: x = 1, gives: u + u_x}
  prior:
    scales: [1, 2, 4, 8, 14, 20]
