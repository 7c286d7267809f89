problem:
  equation: u_t + u * u_x - 0.1 * u_xx = 0
  domain: {t: [0, 0.25], x: [0, 2], periodic: [x]}
  conditions:
    u0: {at: t = 0, gives: u}
  prior: {scales: [1, 2], amplitudes: [0.3]}
steps: {encoder: 10, operator: 60}
encoder: {grid: {t: 10, x: 17}}
operator: {tokens: 2, width: 4, heads: 1, blocks: 1, learning_rate: 0.01}
