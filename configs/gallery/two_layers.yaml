# A wall of insulation and stone: the conductivity jumps a hundredfold.
problem:
  equation: (k*T_x)_x = 0
  define: {k: 0.04 + 3.96*step(x - 0.1)}
  domain: {x: [0, 0.3]}
  conditions:
    inside: {at: x = 0, gives: T, equals: 20}
    outside: {at: x = 0.3, gives: T, equals: -5}
tolerance: 1e-8
