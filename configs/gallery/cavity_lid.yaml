# A cavity under a belt whose speed varies along it, and vanishes at both corners.
problem:
  unknowns: [u, v, p]
  equation:
    - u*u_x + v*u_y + p_x = lap(u)/Re
    - u*v_x + v*v_y + p_y = lap(v)/Re
    - u_x + v_y = 0
  domain: {x: [0, 1], y: [0, 1]}
  parameters: {Re: [50, 200]}
  conditions:
    lid: {at: y = 1, gives: u}
    sealed: {at: y = 1, gives: v, equals: 0}
    walls: {at: rest, gives: [u, v], equals: 0}
examples:
  - {lid: sin(pi*x)^2}
  - {lid: sin(pi*x)^2*(0.8 + 0.4*cos(pi*x) + 0.2*cos(2*pi*x))}
  - {lid: sin(pi*x)^2*(1.1 - 0.4*cos(pi*x) + 0.3*cos(2*pi*x))}
  - {lid: sin(pi*x)^2*(0.7 - 0.3*cos(pi*x) - 0.2*cos(2*pi*x))}
  - {lid: sin(pi*x)^2*(1.1 + 0.3*cos(pi*x) - 0.3*cos(2*pi*x))}
tolerance: 1e-3
