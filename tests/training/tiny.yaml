problem:
  equation: D * u_xx - u^3 = f
  domain: {x: [-1, 1]}
  parameters: {D: 0.1}
  conditions:
    left: {at: x = -1, gives: u}
    right: {at: x = 1, gives: u}
  prior:
    scales: [1, 2, 4]
steps: {encoder: 30, operator: 90}
encoder: {batch_size: 32}
operator: {width: 32, blocks: 2, learning_rate: 0.008, batch_size: 32}
trainer: {log_every_n_steps: 10, val_check_interval: 40}
wandb: {enabled: false}
