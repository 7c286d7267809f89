# Steady flow in a square cavity under a sliding lid, at a Reynolds number of 1000.
problem:
  unknowns: [u, v, p]
  equation:
    - u*u_x + v*u_y + p_x = lap(u)/Re
    - u*v_x + v*v_y + p_y = lap(v)/Re
    - u_x + v_y = 0
  domain: {x: [0, 1], y: [0, 1]}
  parameters: {Re: 1000}
  conditions:
    lid: {at: y = 1, gives: [u, v], equals: [1, 0]}
    walls: {at: rest, gives: [u, v], equals: 0}
tolerance: 5e-3
