# A 2 mm micro-fin: u is the excess temperature in K, m the fin parameter in 1/m, with a convective tip.
problem:
  equation: u_xx - m^2 * u = f
  domain: {x: [0, 0.002]}
  parameters: {m: [200, 3000], k: 15, h: 5000}
  conditions:
    base: {at: x = 0, gives: u}
    tip: {at: x = 0.002, gives: k * u_x + h * u}
