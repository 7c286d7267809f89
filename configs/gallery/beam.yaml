# A pinned beam under tension.
problem:
  equation: u_tt + stiffness * u_zzzz - tension * u_zz = f
  domain: {t: [0, 1], z: [0, 1]}
  parameters: {stiffness: 0.002, tension: 1}
  conditions:
    u0: {at: t = 0, gives: u}
    v0: {at: t = 0, gives: u_t}
    pinned: {at: boundary, gives: u, equals: 0}
    moment: {at: boundary, gives: u_zz, equals: 0}
