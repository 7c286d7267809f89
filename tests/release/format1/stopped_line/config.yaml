name: line
problem:
  equation: -a * u_xx - a_x * u_x + k * u^3 = f + 0.1 * sin(x)
  domain:
    x: [0, 2]
  parameters:
    k: [0.5, 2]
  fields:
    a:
      range: [0.7, 1.4]
  conditions:
    left: {at: x = 0, gives: u, equals: 0}
    right: {at: x = 2, gives: u_n + u^3}
  prior:
    scales: [1, 2]
    amplitudes: [0.3]
seed: 0
reuse_encoder: null
steps: {encoder: 10, operator: 100}
encoder:
  grid: {x: 32}
  size: 28
  batch_size: 32
  architecture: default
  functions: null
  sensors: null
  frequencies: null
  basis_width: null
  basis_depth: null
  coefficient_network: null
  coefficient_width: null
  coefficient_depth: null
  source_coefficients: null
  learning_rate: null
operator: {linear_path: dense, tokens: 2, width: 4, blocks: 2, heads: 1, pointwise_width: 8,
  batch_size: 16, optimizer: soap, learning_rate: 0.01, architecture: default, point_tokens: null,
  feedforward_width: null}
finetune: {method: newton, steps: 40, tolerance: 1.0e-08}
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
