# A hot rod whose ends are suddenly cooled.
problem:
  equation: u_t = 0.1*u_xx
  domain: {t: [0, 1], x: [0, 1]}
  conditions:
    u0: {at: t = 0, gives: u, equals: 1}
    ends: {at: boundary, gives: u, equals: 0}
tolerance: 5e-4
