# The five-dimensional equation at the sizes of the paper's appendix, which need a GPU.
# docs/paper_architectures.md says which values the paper leaves open.
problem:
  equation: >-
    u_t + 0.02 * (x1^2 * u_x1x1 + x2^2 * u_x2x2 + x3^2 * u_x3x3 + x4^2 * u_x4x4 + x5^2 * u_x5x5)
    + 0.02 * (x1 * u_x1 + x2 * u_x2 + x3 * u_x3 + x4 * u_x4 + x5 * u_x5) = f
  domain: {t: [0, 1], ball: [x1, x2, x3, x4, x5]}
  conditions:
    start: {at: t = 0, gives: u, equals: 0}
    boundary: {at: boundary, gives: u, equals: 0}
  prior:
    scales: [sqrt(3), sqrt(5), sqrt(7)]
    amplitudes: [1]
steps: {encoder: 300000, operator: 300000}
encoder:
  architecture: paper
  batch_size: 64
  sensors: 5000
  functions: 1024
  coefficient_network: mlp
  coefficient_width: 1024
  coefficient_depth: 8
  basis_width: 1024
  basis_depth: 8
  learning_rate: 1.0e-4
  loss: relative
  source_coefficients: fitted
operator:
  architecture: paper
  batch_size: 128
  tokens: 16
  width: 1024
  blocks: 12
  heads: 8
  feedforward_width: 4096
  optimizer: adam
  learning_rate: 1.0e-4
  loss: relative
  coefficients: orthonormal
finetune: {method: lbfgs, steps: 100}
