# An oval spot of v feeds on u, and has divided in two by t = 250.
problem:
  unknowns: [u, v]
  equation:
    - u_t = Du*lap(u) - u*v^2 + feed*(1 - u)
    - v_t = Dv*lap(v) + u*v^2 - (feed + kill)*v
  domain: {t: [0, 50], x: [-0.125, 0.125], y: [-0.125, 0.125], periodic: [x, y]}
  parameters: {Du: 2e-5, Dv: 1e-5, feed: 0.03, kill: 0.062}
  conditions:
    u0: {at: t = 0, gives: u}
    v0: {at: t = 0, gives: v}
examples:
  - u0: 1 - 0.5*exp(-(x/0.04)^2 - (y/0.028)^2)
    v0: 0.5*exp(-(x/0.04)^2 - (y/0.028)^2)
    until: 250
tolerance: 3e-3
