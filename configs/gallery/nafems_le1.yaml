# NAFEMS LE1: a quarter of an elliptic membrane in plane stress, pulled outward at its rim. SI units.
problem:
  unknowns: [u, v]
  define:
    sxx: E/(1 - nu^2)*(u_x + nu*v_y)
    syy: E/(1 - nu^2)*(v_y + nu*u_x)
    sxy: E/(2*(1 + nu))*(u_y + v_x)
  equation:
    - sxx_x + sxy_y = 0
    - sxy_x + syy_y = 0
  domain:
    shape:
      add:
        membrane: {ellipse: [0, 0], radii: [3.25, 2.75]}
      cut:
        hole: {ellipse: [0, 0], radii: [2, 1]}
        left: {rectangle: [[-4, -3], [0, 3]]}
        below: {rectangle: [[-4, -3], [4, 0]]}
  parameters: {E: 210e9, nu: 0.3, pull: 10e6}
  conditions:
    upright: {at: x = 0, gives: [u, sxy], equals: 0}
    level: {at: y = 0, gives: [sxy, v], equals: 0}
    rim: {at: membrane, gives: [sxx*n_x + sxy*n_y, sxy*n_x + syy*n_y], equals: [pull*n_x, pull*n_y]}
    free: {at: hole, gives: [sxx*n_x + sxy*n_y, sxy*n_x + syy*n_y], equals: 0}
  outputs:
    stress: {value: syy, at: [2, 0]}
tolerance: 1e-3
