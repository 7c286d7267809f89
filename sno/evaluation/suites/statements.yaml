# The problem that each suite's references solve. These are kept apart from configs/, so that
# editing a config can never hand its model the references of another equation.
reaction_diffusion:
  equation: D * u_xx - u^3 = f
  domain: {x: [-1, 1]}
  parameters: {D: 0.1}
  conditions:
    left: {at: x = -1, gives: u}
    right: {at: x = 1, gives: u}
reaction_diffusion_robin:
  equation: D * u_xx - u^3 = f
  domain: {x: [-1, 1]}
  parameters: {D: 0.1}
  conditions:
    left: {at: x = -1, gives: u}
    right: {at: x = 1, gives: u + u_x}
sine_gordon:
  equation: u_tt - u_xx - u_yy + sin(u) = f
  domain: {t: [0, 1], x: [-1, 1], y: [-1, 1]}
  conditions:
    boundary: {at: boundary, gives: u}
    u0: {at: t = 0, gives: u}
    v0: {at: t = 0, gives: u_t}
poisson:
  equation: -u_xx - u_yy = f
  domain: {star: [x, y]}
  conditions:
    boundary: {at: boundary, gives: u}
parabolic_5d:
  equation: >-
    u_t + 0.02 * (x1^2 * u_x1x1 + x2^2 * u_x2x2 + x3^2 * u_x3x3 + x4^2 * u_x4x4 + x5^2 * u_x5x5)
    + 0.02 * (x1 * u_x1 + x2 * u_x2 + x3 * u_x3 + x4 * u_x4 + x5 * u_x5) = f
  domain: {t: [0, 1], ball: [x1, x2, x3, x4, x5]}
  conditions:
    start: {at: t = 0, gives: u, equals: 0}
    boundary: {at: boundary, gives: u, equals: 0}
viv:
  equation: mu * (u_tt + 2 * zeta * omega_n * u_t) - tension * u_zz = f
  domain: {t: [0, 1], z: [0, 240]}
  parameters:
    U: 1
    rho: 1
    d: 1
    L: 240
    Ur: 9.7874
    zeta: 0.087
    mass_ratio: 4
    Cm: 1
    f_n: U / (Ur * d)
    omega_n: 2 * pi * f_n
    mu: mass_ratio * rho * pi * d^2 / 4
    tension: (f_n * L)^2 * (4 * mu + Cm * rho * pi * d^2)
  conditions:
    u0: {at: t = 0, gives: u}
    v0: {at: t = 0, gives: u_t}
    left: {at: z = 0, gives: u}
    right: {at: z = 240, gives: u}
diffusion_reaction:
  equation: u_t - 0.01 * u_xx - 0.01 * u^2 = f
  domain: {t: [0, 1], x: [0, 1]}
  conditions:
    start: {at: t = 0, gives: u, equals: 0}
    ends: {at: boundary, gives: u, equals: 0}
burgers:
  equation: u_t + u * u_x - 0.01 * u_xx = 0
  domain: {t: [0, 1], x: [0, 1], periodic: [x]}
  conditions:
    u0: {at: t = 0, gives: u}
heat:
  equation: u_t - D * u_xx = f
  domain: {t: [0, 1], x: [0, 1]}
  parameters: {D: [0.02, 0.2]}
  conditions:
    u0: {at: t = 0, gives: u}
    left: {at: x = 0, gives: u}
    right: {at: x = 1, gives: u}
darcy:
  equation: -a * (u_xx + u_yy) - a_x * u_x - a_y * u_y = f
  domain: {x: [0, 1], y: [0, 1]}
  fields:
    a: {range: [0.5, 2], scales: [1, 3]}
  conditions:
    boundary: {at: boundary, gives: u}
helmholtz:
  equation: u_xx + u_yy + 30 * u = f
  domain: {x: [0, 1], y: [0, 1]}
  conditions:
    flux: {at: boundary, gives: u_n}
beam:
  equation: u_tt + stiffness * u_zzzz - tension * u_zz = f
  domain: {t: [0, 1], z: [0, 1]}
  parameters: {stiffness: 0.002, tension: 1}
  conditions:
    u0: {at: t = 0, gives: u}
    v0: {at: t = 0, gives: u_t}
    pinned: {at: boundary, gives: u, equals: 0}
    moment: {at: boundary, gives: u_zz, equals: 0}
steel_rod:
  equation: rho*c_p*T_t = lambda*T_xx
  domain: {x: [0, 0.5], t: [0, 1800]}
  parameters: {lambda: 45, rho: 7850, c_p: 480}
  conditions:
    hot: {at: x = 0, gives: T, equals: 393}
    cold: {at: x = 0.5, gives: T, equals: 293}
    start: {at: t = 0, gives: T, equals: 293}
cooled_wall:
  equation: -k*T_xx = 2e5
  domain: {x: [0, 0.1]}
  parameters: {k: 20, h: 400, T_air: 290}
  conditions:
    middle: {at: x = 0, gives: T_x, equals: 0}
    surface: {at: x = 0.1, gives: -k*T_n, equals: h*(T - T_air)}
plucked:
  equation: y_tt = y_xx
  domain: {x: [0, 1], t: [0, 2]}
  conditions:
    ends: {at: boundary, gives: y, equals: 0}
    shape: {at: t = 0, gives: y, equals: 0.2*sin(2*pi*x)}
    speed: {at: t = 0, gives: y_t, equals: pi*sin(pi*x)}
ode_pair:
  equation:
    - a_t = -2*a + b
    - b_t = 2*a - b
  domain: {t: [0, 3]}
  conditions:
    a0: {at: t = 0, gives: a, equals: 1}
    b0: {at: t = 0, gives: b, equals: 0}
pipe:
  equation: u_rr + u_r/r = -4
  domain: {r: [0, 1]}
  conditions:
    axis: {at: r = 0, gives: u_r, equals: 0}
    wall: {at: r = 1, gives: u, equals: 0}
cavity:
  unknowns: [u, v, p]
  equation:
    - u*u_x + v*u_y + p_x = lap(u)/Re
    - u*v_x + v*v_y + p_y = lap(v)/Re
    - u_x + v_y = 0
  domain: {x: [0, 1], y: [0, 1]}
  parameters: {Re: 100}
  conditions:
    lid: {at: y = 1, gives: [u, v], equals: [1, 0]}
    walls: {at: rest, gives: [u, v], equals: 0}
heated_cavity:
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
soliton:
  unknowns: [u, v]
  define: {density: u^2 + v^2}
  equation:
    - u_t + v_xx/2 + density*v = 0
    - v_t - u_xx/2 - density*u = 0
  domain: {t: [0, 2], x: [-15, 15], periodic: [x]}
  parameters: {c: 0.5}
  conditions:
    start: {at: t = 0, gives: [u, v], equals: [sech(x)*cos(c*x), sech(x)*sin(c*x)]}
fitzhugh_nagumo:
  unknowns: [v, w]
  equation:
    - v_t = v_xx + v*(1 - v)*(v - a) - w
    - w_t = epsilon*(v - gamma*w)
  domain: {t: [0, 10], x: [0, 50]}
  parameters: {a: 0.1, epsilon: 0.005, gamma: 2}
  conditions:
    v0: {at: t = 0, gives: v}
    w0: {at: t = 0, gives: w}
    sealed: {at: boundary, gives: v_x, equals: 0}
sir:
  unknowns: [S, I, R]
  equation:
    - S_t = -beta*S*I/N
    - I_t = beta*S*I/N - gamma*I
    - R_t = gamma*I
  domain: {t: [0, 160]}
  parameters: {N: 1000000, cases: 100, beta: [0.2, 0.5], gamma: [0.05, 0.15]}
  conditions:
    outbreak: {at: t = 0, gives: [S, I, R], equals: [N - cases, cases, 0]}
plate:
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
shock:
  equation: u_t + u*u_x = 0.01/pi*u_xx
  domain: {t: [0, 1], x: [-1, 1]}
  conditions:
    u0: {at: t = 0, gives: u}
    ends: {at: boundary, gives: u, equals: 0}
allen_cahn:
  equation: u_t = 1e-4*u_xx + 5*u - 5*u^3
  domain: {t: [0, 1], x: [-1, 1], periodic: [x]}
  conditions:
    u0: {at: t = 0, gives: u}
quench:
  equation: u_t = 0.1*u_xx
  domain: {t: [0, 1], x: [0, 1]}
  conditions:
    u0: {at: t = 0, gives: u, equals: 1}
    ends: {at: boundary, gives: u, equals: 0}
stiff_string:
  equation: u_tt - 100^2*u_xx = f
  domain: {t: [0, 1], x: [0, 1]}
  conditions:
    ends: {at: boundary, gives: u, equals: 0}
    u0: {at: t = 0, gives: u, equals: 0}
    v0: {at: t = 0, gives: u_t, equals: 0}
narrow_pulse:
  equation: u_tt = u_xx + u_yy
  domain: {t: [0, 10], x: [-10, 10], y: [-10, 10]}
  conditions:
    walls: {at: boundary, gives: u, equals: 0}
    u0: {at: t = 0, gives: u}
    v0: {at: t = 0, gives: u_t, equals: 0}
two_layers:
  equation: (k*T_x)_x = 0
  define: {k: 0.04 + 3.96*step(x - 0.1)}
  domain: {x: [0, 0.3]}
  conditions:
    inside: {at: x = 0, gives: T, equals: 20}
    outside: {at: x = 0.3, gives: T, equals: -5}
radiating_rod:
  equation: k*T_xx + q = 2*emissivity*sigma/radius*(T^4 - room^4)
  sources: [q]
  domain: {x: [0, 0.3]}
  parameters: {k: 20, emissivity: 0.8, sigma: 5.67e-8, radius: 0.005, room: 300}
  conditions:
    clamps: {at: boundary, gives: T, equals: room}
gray_scott:
  unknowns: [u, v]
  equation:
    - u_t = Du*lap(u) - u*v^2 + feed*(1 - u)
    - v_t = Dv*lap(v) + u*v^2 - (feed + kill)*v
  domain: {t: [0, 50], x: [-0.125, 0.125], y: [-0.125, 0.125], periodic: [x, y]}
  parameters: {Du: 2e-5, Dv: 1e-5, feed: 0.03, kill: 0.062}
  conditions:
    u0: {at: t = 0, gives: u}
    v0: {at: t = 0, gives: v}
cavity_1000:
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
cavity_lid:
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
torus_flow:
  unknowns: [w, psi]
  equation:
    - w_t + psi_y*w_x - psi_x*w_y = nu*lap(w) + 0.1*(sin(2*pi*(x + y)) + cos(2*pi*(x + y)))
    - lap(psi) = -w
  domain: {t: [0, 1], x: [0, 1], y: [0, 1], periodic: [x, y]}
  parameters: {nu: 1e-3}
  conditions:
    w0: {at: t = 0, gives: w}
