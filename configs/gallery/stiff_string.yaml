# A string that rings 50 times while its load swings 10 times.
problem:
  equation: u_tt - 100^2*u_xx = f
  domain: {t: [0, 1], x: [0, 1]}
  conditions:
    ends: {at: boundary, gives: u, equals: 0}
    u0: {at: t = 0, gives: u, equals: 0}
    v0: {at: t = 0, gives: u_t, equals: 0}
examples:
  - {f: sin(pi*x)*sin(60*t)}
tolerance: 1e-3
