# Helmholtz with Neumann sides. k^2 = 30 lies between the resonances at 2 pi^2 and 4 pi^2.
problem:
  equation: u_xx + u_yy + 30 * u = f
  domain: {x: [0, 1], y: [0, 1]}
  conditions:
    flux: {at: boundary, gives: u_n}
