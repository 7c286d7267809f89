name: paper
problem:
  equation: 0.1 * u_xx - u^3 = f
  domain:
    x: [-1, 1]
  conditions:
    left: {at: x = -1, gives: u}
    right: {at: x = 1, gives: u}
  prior:
    scales: [1, 2]
seed: 0
reuse_encoder: null
steps: {encoder: 100, operator: 100}
encoder:
  grid: {x: 32}
  size: 28
  batch_size: 32
  architecture: paper
  functions: 12
  sensors: {x: 32}
  frequencies: 6
  basis_width: 8
  basis_depth: 2
  coefficient_network: mlp
  coefficient_width: 24
  coefficient_depth: 2
  source_coefficients: network
  learning_rate: 0.01
operator: {linear_path: dense, tokens: 2, width: 8, blocks: 1, heads: 1, pointwise_width: 8,
  batch_size: 16, optimizer: adam, learning_rate: 0.003, architecture: paper, point_tokens: 4,
  feedforward_width: 32}
finetune: {method: lbfgs, steps: 5, tolerance: 1.0e-08}
trainer:
  accelerator: auto
  strategy: auto
  devices: 1
  num_nodes: 1
  precision: 32-true
  callbacks:
  - {class_path: probes.Mishap}
  limit_val_batches: 4
  num_sanity_val_steps: 0
  log_every_n_steps: 50
  enable_progress_bar: true
  enable_model_summary: false
  accumulate_grad_batches: 1
  detect_anomaly: false
  sync_batchnorm: false
