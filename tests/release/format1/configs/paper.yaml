problem:
  equation: 0.1 * u_xx - u^3 = f
  domain: {x: [-1, 1]}
  conditions:
    left: {at: x = -1, gives: u}
    right: {at: x = 1, gives: u}
  prior: {scales: [1, 2]}
steps: {encoder: 100, operator: 100}
encoder: {architecture: paper, grid: {x: 32}, batch_size: 32, functions: 12, basis_width: 8, basis_depth: 2, learning_rate: 0.01}
operator: {architecture: paper, tokens: 2, width: 8, blocks: 1, heads: 1, batch_size: 16, optimizer: adam}
finetune: {method: lbfgs, steps: 5}
