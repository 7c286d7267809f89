# Vortex-induced vibration at the sizes of the paper's appendix, which need a GPU.
# docs/paper_architectures.md says which values the paper leaves open.
problem:
  equation: mu * (u_tt + 2 * zeta * omega_n * u_t) - tension * u_zz = f
  domain: {t: [0, 1], z: [0, 240]}
  parameters:
    U: 1
    rho: 1
    d: 1
    L: 240
    Ur: 9.7874
    zeta: 0.087
    mass_ratio: 4
    Cm: 1
    f_n: U / (Ur * d)
    omega_n: 2 * pi * f_n
    mu: mass_ratio * rho * pi * d^2 / 4
    tension: (f_n * L)^2 * (4 * mu + Cm * rho * pi * d^2)
  conditions:
    u0: {at: t = 0, gives: u}
    v0: {at: t = 0, gives: u_t}
    left: {at: z = 0, gives: u}
    right: {at: z = 240, gives: u}
  prior:
    scales: {t: [1, 1.25, 2], z: [4/240, 6/240, 8/240]}
    amplitudes: [1]
steps: {encoder: 300000, operator: 1000000}
encoder:
  architecture: paper
  batch_size: 256
  sensors: {t: 21, z: 256}
  functions: 128
  coefficient_network: cnn
  coefficient_width: 512
  coefficient_depth: 4
  basis_width: 512
  basis_depth: 4
  learning_rate: 1.0e-4
  loss: relative
  source_coefficients: fitted
operator:
  architecture: paper
  batch_size: 256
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
