# A steel angle bracket that hangs from a ceiling, with 500 N on the end of its drilled arm. SI units.
problem:
  unknowns: [u, v, w]
  define:
    swelling: u_x + v_y + w_z
    sxx: lambda*swelling + 2*mu*u_x
    syy: lambda*swelling + 2*mu*v_y
    szz: lambda*swelling + 2*mu*w_z
    sxy: mu*(u_y + v_x)
    sxz: mu*(u_z + w_x)
    syz: mu*(v_z + w_y)
  equation:
    - sxx_x + sxy_y + sxz_z = 0
    - sxy_x + syy_y + syz_z = 0
    - sxz_x + syz_y + szz_z = 0
  domain:
    shape:
      add:
        leg: {box: [[0, -0.015, 0], [0.012, 0.015, 0.045]]}
        arm: {box: [[0, -0.015, 0], [0.07, 0.015, 0.012]]}
      cut:
        hole: {cylinder: [[0.045, 0, -0.001], [0.045, 0, 0.013]], radius: 0.007}
  parameters:
    E: 210e9
    nu: 0.3
    mu: E/(2*(1 + nu))
    lambda: E*nu/((1 + nu)*(1 - 2*nu))
    weight: 500
  conditions:
    ceiling: {at: z = 0.045, gives: [u, v, w], equals: 0}
    load: {at: x = 0.07, gives: [sxx, sxy, sxz], equals: [0, 0, -weight/(0.03*0.012)]}
    free:
      at: rest
      gives: [sxx*n_x + sxy*n_y + sxz*n_z, sxy*n_x + syy*n_y + syz*n_z, sxz*n_x + syz*n_y + szz*n_z]
      equals: 0
  outputs:
    sag: {value: -w, at: [0.07, 0, 0.006]}
tolerance: 5e-3
