# A string with a starting shape and a starting speed.
problem:
  equation: y_tt = y_xx
  domain: {x: [0, 1], t: [0, 2]}
  conditions:
    ends: {at: boundary, gives: y, equals: 0}
    shape: {at: t = 0, gives: y, equals: 0.2*sin(2*pi*x)}
    speed: {at: t = 0, gives: y_t, equals: pi*sin(pi*x)}
