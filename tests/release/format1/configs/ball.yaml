problem:
  equation: u_t - 0.2 * (u_xx + u_yy) = f
  domain: {t: [0, 1], ball: [x, y]}
  conditions:
    start: {at: t = 0, gives: u, equals: 0}
    wall: {at: boundary, gives: u, equals: 0}
  prior: {scales: [0.5, 1]}
steps: {encoder: 10, operator: 5}
encoder: {grid: {t: 7, degree: 4}}
operator: {tokens: 2, width: 4, heads: 1}
