# A narrow pulse spreads as a ring, up to the walls of a wide room.
problem:
  equation: u_tt = u_xx + u_yy
  domain: {t: [0, 10], x: [-10, 10], y: [-10, 10]}
  conditions:
    walls: {at: boundary, gives: u, equals: 0}
    u0: {at: t = 0, gives: u}
    v0: {at: t = 0, gives: u_t, equals: 0}
examples:
  - {u0: exp(-5*(x^2 + y^2))}
tolerance: 5e-3
