# Half of a deep steel beam in plane stress, simply supported, under a cosine load. SI units.
problem:
  unknowns: [u, v]
  define:
    sxx: E/(1 - nu^2)*(u_x + nu*v_y)
    syy: E/(1 - nu^2)*(v_y + nu*u_x)
    sxy: E/(2*(1 + nu))*(u_y + v_x)
  equation:
    - diff(sxx, x) + diff(sxy, y) = 0
    - diff(sxy, x) + diff(syy, y) = 0
  domain: {x: [0, 1.5], y: [0, 1]}
  parameters: {E: 210e9, nu: 0.3, q: 20e6, span: 3}
  conditions:
    middle: {at: x = 0, gives: [u, sxy], equals: 0}
    support: {at: x = 1.5, gives: [sxx, v], equals: 0}
    underside: {at: y = 0, gives: [sxy, syy], equals: 0}
    load: {at: y = 1, gives: [sxy, syy], equals: [0, -q*cos(pi*x/span)]}
  outputs:
    sag: {value: -v, at: [0, 0]}
