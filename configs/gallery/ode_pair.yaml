# A reversible reaction between two species.
problem:
  equation:
    - a_t = -2*a + b
    - b_t = 2*a - b
  domain: {t: [0, 3]}
  conditions:
    a0: {at: t = 0, gives: a, equals: 1}
    b0: {at: t = 0, gives: b, equals: 0}
