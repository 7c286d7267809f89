problem:
  equation: -a * u_xx - a_x * u_x + k * u^3 = f + 0.1 * sin(x)
  domain: {x: [0, 2]}
  parameters: {k: [0.5, 2]}
  fields: {a: {range: [0.7, 1.4]}}
  conditions:
    left: {at: x = 0, gives: u, equals: 0}
    right: {at: x = 2, gives: u_n + u^3}
  prior: {scales: [1, 2], amplitudes: [0.3]}
steps: {encoder: 10, operator: 100}
encoder: {grid: {x: 32}, batch_size: 32}
operator: {tokens: 2, width: 4, blocks: 2, batch_size: 16, learning_rate: 0.01}
