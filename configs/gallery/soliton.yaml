# A moving soliton of i psi_t + psi_xx/2 + |psi|^2 psi = 0, with psi = u + i v.
problem:
  unknowns: [u, v]
  define: {density: u^2 + v^2}
  equation:
    - u_t + v_xx/2 + density*v = 0
    - v_t - u_xx/2 - density*u = 0
  domain: {t: [0, 2], x: [-15, 15], periodic: [x]}
  parameters: {c: 0.5}
  conditions:
    start: {at: t = 0, gives: [u, v], equals: [sech(x)*cos(c*x), sech(x)*sin(c*x)]}
