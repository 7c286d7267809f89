problem:
  equation: u_tt - u_xx + sin(u) = f
  domain: {t: [0, 1], x: [-1, 1]}
  conditions:
    ends: {at: boundary, gives: u}
    u0: {at: t = 0, gives: u}
    v0: {at: t = 0, gives: u_t}
  prior: {scales: [1, 2]}
steps: {encoder: 10, operator: 60}
encoder: {grid: {t: 14, x: 16}}
operator: {linear_path: separable, tokens: 2, width: 4, heads: 1, blocks: 1, learning_rate: 0.01}
