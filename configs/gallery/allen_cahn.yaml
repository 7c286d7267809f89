# Two phases separate, with thin fronts between them.
problem:
  equation: u_t = 1e-4*u_xx + 5*u - 5*u^3
  domain: {t: [0, 1], x: [-1, 1], periodic: [x]}
  conditions:
    u0: {at: t = 0, gives: u}
examples:
  - {u0: x^2*cos(pi*x)}
tolerance: 1e-4
