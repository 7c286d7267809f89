# Darcy flow, -div(a grad u) = f, with the permeability a as an input.
problem:
  equation: -a * (u_xx + u_yy) - a_x * u_x - a_y * u_y = f
  domain: {x: [0, 1], y: [0, 1]}
  fields:
    a: {range: [0.5, 2], scales: [1, 3]}
  conditions:
    boundary: {at: boundary, gives: u}
