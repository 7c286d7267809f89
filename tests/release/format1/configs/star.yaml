problem:
  equation: -u_xx - u_yy = f
  domain: {star: [x, y]}
  conditions:
    boundary: {at: boundary, gives: u}
  prior: {scales: [1, 2]}
steps: {encoder: 10, operator: 60}
encoder: {grid: {radius: 7, angle: 21}}
operator: {tokens: 4, width: 4, heads: 1, blocks: 1, learning_rate: 0.01}
