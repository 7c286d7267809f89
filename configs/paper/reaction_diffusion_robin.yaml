# Reaction-diffusion with a Robin end at the sizes of the paper's appendix, which need a GPU.
# docs/paper_architectures.md says which values the paper leaves open.
problem:
  equation: D * u_xx - u^3 = f
  domain: {x: [-1, 1]}
  parameters: {D: 0.1}
  conditions:
    left: {at: x = -1, gives: u}
    right: {at: x = 1, gives: u + u_x}
  prior:
    scales: [8, 14, 20]
    amplitudes: [1]
steps: {encoder: 300000, operator: 200000}
encoder:
  architecture: paper
  batch_size: 600
  sensors: {x: 101}
  grid: {x: 128}
  functions: 64
  coefficient_network: mlp
  coefficient_width: 256
  coefficient_depth: 5
  basis_width: 256
  basis_depth: 4
  learning_rate: 1.0e-4
  loss: relative
  source_coefficients: fitted
operator:
  architecture: paper
  batch_size: 600
  tokens: 8
  width: 512
  blocks: 6
  heads: 8
  feedforward_width: 2048
  optimizer: adam
  learning_rate: 1.0e-4
  loss: relative
  coefficients: orthonormal
finetune: {method: lbfgs, steps: 100}
