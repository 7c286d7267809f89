# A pulse along a nerve. Start it with v0="exp(-(x/5)^2)" and w0=0, and follow it with until=60.
problem:
  unknowns: [v, w]
  equation:
    - v_t = v_xx + v*(1 - v)*(v - a) - w
    - w_t = epsilon*(v - gamma*w)
  domain: {t: [0, 10], x: [0, 50]}
  parameters: {a: 0.1, epsilon: 0.005, gamma: 2}
  conditions:
    v0: {at: t = 0, gives: v}
    w0: {at: t = 0, gives: w}
    sealed: {at: boundary, gives: v_x, equals: 0}
