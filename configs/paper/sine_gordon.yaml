# Sine-Gordon at the sizes of the paper's appendix, which need a GPU.
# docs/paper_architectures.md says which values the paper leaves open.
problem:
  equation: u_tt - u_xx - u_yy + sin(u) = f
  domain: {t: [0, 1], x: [-1, 1], y: [-1, 1]}
  conditions:
    boundary: {at: boundary, gives: u}
    u0: {at: t = 0, gives: u}
    v0: {at: t = 0, gives: u_t}
  prior:
    scales: {t: [2, 4, 5], x: [2, 4, 5], y: [2, 4, 5]}
    amplitudes: [1]
steps: {encoder: 500000, operator: 300000}
encoder:
  architecture: paper
  batch_size: 144
  sensors: {t: 30, x: 30, y: 30}
  functions: 1024
  coefficient_network: mlp
  coefficient_width: 2048
  coefficient_depth: 8
  basis_width: 2048
  basis_depth: 8
  learning_rate: 1.0e-4
  loss: relative
  source_coefficients: fitted
operator:
  architecture: paper
  batch_size: 144
  tokens: 16
  width: 1024
  blocks: 6
  heads: 8
  feedforward_width: 4096
  optimizer: adam
  learning_rate: 1.0e-4
  loss: relative
  coefficients: orthonormal
finetune: {method: lbfgs, steps: 100}
