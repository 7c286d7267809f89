# The paper's architectures, scaled down to about 25 minutes on one CPU thread.
# The prior is that of the default reaction_diffusion, so that the two compare.
problem:
  equation: D * u_xx - u^3 = f
  domain: {x: [-1, 1]}
  parameters: {D: 0.1}
  conditions:
    left: {at: x = -1, gives: u}
    right: {at: x = 1, gives: u}
  prior:
    scales: [1, 2, 4, 8, 14, 20]
    amplitudes: [0.25, 0.5, 1, 1, 1.5]
steps: {encoder: 5000, operator: 20000}
encoder:
  architecture: paper
  batch_size: 48
  sensors: {x: 101}
  grid: {x: 128}
  functions: 64
  coefficient_network: mlp
  coefficient_width: 192
  coefficient_depth: 2
  basis_width: 64
  basis_depth: 3
  learning_rate: 3.0e-3
  loss: relative
  source_coefficients: fitted
operator:
  architecture: paper
  batch_size: 96
  tokens: 1
  width: 96
  blocks: 2
  heads: 4
  feedforward_width: 256
  optimizer: soap
  learning_rate: 4.0e-3
  loss: relative
  coefficients: orthonormal
finetune: {method: lbfgs, steps: 100}
