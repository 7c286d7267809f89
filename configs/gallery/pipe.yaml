# Laminar flow along a round pipe.
problem:
  equation: u_rr + u_r/r = -4
  domain: {r: [0, 1]}
  conditions:
    axis: {at: r = 0, gives: u_r, equals: 0}
    wall: {at: r = 1, gives: u, equals: 0}
