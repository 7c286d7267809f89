# Poisson on star-shaped regions at the sizes of the paper's appendix, which need a GPU.
# docs/paper_architectures.md says which values the paper leaves open.
problem:
  equation: -u_xx - u_yy = f
  domain: {star: [x, y]}
  conditions:
    boundary: {at: boundary, gives: u}
  prior:
    scales: [3, 5, 7]
    amplitudes: [1]
steps: {encoder: 200000, operator: 200000}
encoder:
  architecture: paper
  batch_size: 256
  sensors: 1000
  functions: 256
  coefficient_network: mlp
  coefficient_width: 512
  coefficient_depth: 5
  basis_width: 512
  basis_depth: 5
  learning_rate: 1.0e-4
  loss: relative
  source_coefficients: fitted
operator:
  architecture: paper
  batch_size: 1200
  tokens: 16
  width: 256
  blocks: 4
  heads: 8
  feedforward_width: 1024
  optimizer: adam
  learning_rate: 1.0e-4
  loss: relative
  coefficients: orthonormal
finetune: {method: lbfgs, steps: 100}
