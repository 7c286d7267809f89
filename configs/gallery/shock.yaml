# Burgers' equation: a sine steepens into a standing shock, about 0.01 wide.
problem:
  equation: u_t + u*u_x = 0.01/pi*u_xx
  domain: {t: [0, 1], x: [-1, 1]}
  conditions:
    u0: {at: t = 0, gives: u}
    ends: {at: boundary, gives: u, equals: 0}
examples:
  - {u0: -0.5*sin(pi*x)}
  - {u0: -sin(pi*x)}
tolerance: 5e-5
