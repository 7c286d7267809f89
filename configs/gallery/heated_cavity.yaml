# Air between a hot and a cold wall (Boussinesq). The unit of speed is the thermal diffusivity over the width.
problem:
  unknowns: [u, v, p, T]
  equation:
    - u*u_x + v*u_y + p_x = Pr*lap(u)
    - u*v_x + v*v_y + p_y = Pr*lap(v) + Ra*Pr*T
    - u_x + v_y = 0
    - u*T_x + v*T_y = lap(T)
  domain: {x: [0, 1], y: [0, 1]}
  parameters: {Pr: 0.71, Ra: [1e3, 1e5]}
  conditions:
    walls: {at: boundary, gives: [u, v], equals: 0}
    hot: {at: x = 0, gives: T, equals: 0.5}
    cold: {at: x = 1, gives: T, equals: -0.5}
    insulated: {at: rest, gives: T_n, equals: 0}
  outputs:
    nusselt: {integral: T_n, over: x = 0}
