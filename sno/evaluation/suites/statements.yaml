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
  domain: {t: [0, 0.25], x: [0, 1], y: [0, 1], periodic: [x, y]}
  parameters: {nu: 1e-3}
  conditions:
    w0: {at: t = 0, gives: w}
nafems_t4:
  equation: k*lap(T) = 0
  domain:
    shape:
      add: {plate: {rectangle: [[0, 0], [0.6, 1]]}}
  parameters: {k: 52, h: 750}
  conditions:
    hot: {at: y = 0, gives: T, equals: 100}
    insulated: {at: x = 0, gives: T_n, equals: 0}
    air: {at: rest, gives: -k*T_n, equals: h*T}
  outputs:
    probe: {value: T, at: [0.6, 0.2]}
nafems_le1:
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
post:
  unknowns: [u, v, p]
  equation:
    - u*u_x + v*u_y + p_x - nu*lap(u) = 0
    - u*v_x + v*v_y + p_y - nu*lap(v) = 0
    - u_x + v_y = 0
  parameters: {nu: [0.001, 0.005], U: [0.15, 0.45], r: [0.04, 0.065], h: [0.17, 0.23]}
  domain:
    shape:
      add: {channel: {rectangle: [[0, 0], [2.2, 0.41]]}}
      cut: {post: {circle: [0.2, h], radius: r}}
  conditions:
    inflow: {at: x = 0, gives: [u, v], equals: [4*U*y*(0.41 - y)/0.41^2, 0]}
    outflow: {at: x = 2.2, gives: [nu*u_n - p, v_n], equals: 0}
    walls: {at: rest, gives: [u, v], equals: 0}
  outputs:
    drag: {integral: p*n_x - nu*u_n, over: post}
    front: {value: p, at: [0.1, 0.2]}
l_shape:
  equation: lap(u) = 0
  define:
    angle: atan2(y - x, x + y)  # from the diagonal
  domain:
    shape:
      add: {square: {rectangle: [[-1, -1], [1, 1]]}}
      cut: {notch: {rectangle: [[-1, -1], [0, 0]]}}
  conditions:
    corner: {at: notch, gives: u, equals: 0}
    outside: {at: square, gives: u, equals: (x^2 + y^2)^(1/3)*cos(2*angle/3)}
two_materials:
  equation: rho_c*T_t = div(k*grad(T))
  domain:
    t: [0, 600]
    shape:
      add:
        steel: {rectangle: [[0, 0], [0.2, 0.1]]}
        copper: {rectangle: [[0, 0], [0.08, 0.1]]}
      cut:
        pipe: {circle: [0.04, 0.04], radius: 0.015}
        bolt: {circle: [0.13, 0.06], radius: 0.02}
  parameters:
    k: {copper: 400, steel: 45}
    rho_c: {copper: 3.45e6, steel: 3.8e6}
    room: 293
  conditions:
    start: {at: t = 0, gives: T, equals: room}
    water: {at: pipe, gives: -k*T_n, equals: 2000*(T - 363)}
    air: {at: rest, gives: -k*T_n, equals: 100*(T - room)}
holed_plate:
  equation: -div((1 + T^2)*grad(T)) = f
  domain:
    shape:
      add: {plate: {rectangle: [[0, 0], [1, 1]]}}
      cut: {hole: {circle: [0.5, 0.5], radius: r}}
  parameters: {r: [0.1, 0.25]}
  conditions:
    edge: {at: plate, gives: T}
    cold: {at: hole, gives: T, equals: 0}
heat_sink:
  equation: k*lap(T) = 0
  domain:
    shape:
      add:
        foot: {box: [[-0.008, -0.008, 0], [0.008, 0.008, 0.003]]}
        base: {box: [[-0.02, -0.015, 0.003], [0.02, 0.015, 0.007]]}
        fin_1: {box: [[-0.02, -0.015, 0.007], [-0.016, 0.015, 0.027]]}
        fin_2: {box: [[-0.008, -0.015, 0.007], [-0.004, 0.015, 0.027]]}
        fin_3: {box: [[0.004, -0.015, 0.007], [0.008, 0.015, 0.027]]}
        fin_4: {box: [[0.016, -0.015, 0.007], [0.02, 0.015, 0.027]]}
  parameters: {k: 160, h: 150, air: 298, power: 40}
  conditions:
    chip: {at: z = 0, gives: k*T_n, equals: power/0.016^2}
    draught: {at: rest, gives: -k*T_n, equals: h*(T - air)}
  outputs:
    rise: {value: T - air, at: [0, 0, 0]}
bracket:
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
