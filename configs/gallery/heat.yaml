# Heat conduction, with the diffusivity as an input.
problem:
  equation: u_t - D * u_xx = f
  domain: {t: [0, 1], x: [0, 1]}
  parameters: {D: [0.02, 0.2]}
  conditions:
    u0: {at: t = 0, gives: u}
    left: {at: x = 0, gives: u}
    right: {at: x = 1, gives: u}
