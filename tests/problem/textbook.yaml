# Well-posed problems in their fields' own notation. `expect` is what the reader should find.
cavity:
  equation:
    - u*u_x + v*u_y + p_x - lap(u)/Re = 0
    - u*v_x + v*v_y + p_y - lap(v)/Re = 0
    - u_x + v_y = 0
  parameters: {Re: 100}
  domain: {x: [0, 1], y: [0, 1]}
  conditions:
    lid: {at: y = 1, gives: [u, v], equals: [1, 0]}
    walls: {at: rest, gives: [u, v], equals: 0}
  expect: {unknowns: [u, v, p], floating: [p]}
heated_cavity:
  equation:
    - dot([u, v], grad(u)) = -p_x + Pr*lap(u)
    - dot([u, v], grad(v)) = -p_y + Pr*lap(v) + Ra*Pr*T
    - div([u, v]) = 0
    - u*T_x + v*T_y = lap(T)
  parameters: {Pr: 0.71, Ra: [1e3, 1e5]}
  domain: {x: [0, 1], y: [0, 1]}
  conditions:
    walls: {at: boundary, gives: [u, v], equals: 0}
    hot: {at: x = 0, gives: T, equals: 1}
    cold: {at: x = 1, gives: T, equals: 0}
    insulated: {at: rest, gives: T_n, equals: 0}
  outputs: {Nu: {integral: T_n, over: hot}}
  expect: {unknowns: [u, v, p, T], floating: [p], inputs: [Ra]}
channel:
  equation:
    - rho*(u_t + u*u_x + v*u_y) = -p_x + μ*lap(u)
    - rho*(v_t + u*v_x + v*v_y) = -p_y + μ*lap(v)
    - u_x + v_y = 0
  parameters: {rho: 1000, μ: 1e-3, H: 0.01, U: [0.001, 0.01]}
  domain: {t: [0, 10], x: [0, 5*H], y: [0, H]}
  conditions:
    start: {at: t = 0, gives: [u, v, p], equals: 0}
    inlet: {at: x = 0, gives: [u, v], equals: [4*U*y*(H - y)/H^2*(1 - e^(-t)), 0]}
    outlet: {at: x = 5*H, gives: [u_x, v_x, p], equals: 0}
    walls: {at: rest, gives: [u, v], equals: 0}
  outputs: {flow: {integral: u*n_x, over: outlet and t = 10}}
  expect: {unknowns: [u, v, p], inputs: [U]}
pinned_pressure:
  equation: [p_x = lap(u), p_y = lap(v), u_x + v_y = 0]
  unknowns: [u, v, p]
  domain: {x: [0, 1], y: [0, 1]}
  conditions:
    lid: {at: y = 1, gives: u}
    walls: {at: rest, gives: [u, v], equals: 0}
    gauge: {at: x = 0 and y = 0, gives: p, equals: 0}
  expect: {unknowns: [u, v, p], inputs: [lid]}
stream_function:
  equation: [lap(psi) = -omega, psi_y*omega_x - psi_x*omega_y = lap(omega)/100]
  domain: {x: [0, 1], y: [0, 1]}
  conditions:
    closed: {at: boundary, gives: psi, equals: 0}
    lid: {at: y = 1, gives: psi_y, equals: 1}
    no_slip: {at: rest, gives: psi_n, equals: 0}
  expect: {unknowns: [psi, omega]}
torus:
  equation: [w_t + u*w_x + v*w_y = 1e-3*lap(w) + f, lap(ψ) = -w]
  define: {u: ψ_y, v: -ψ_x}
  domain: {t: [0, 1], x: [0, 1], y: [0, 1], periodic: [x, y]}
  conditions: {w0: {at: t = 0, gives: w}}
  expect: {unknowns: [w, ψ], floating: [ψ], inputs: [f, w0]}
plane_stress:
  equation: [sxx_x + sxy_y = 0, sxy_x + syy_y = rho*g]
  parameters: {E: [1e11, 3e11], nu: 0.3, G: E/(2*(1 + nu)), rho: 7850, g: 9.81}
  define:
    sxx: E/(1 - nu^2)*(u_x + nu*v_y)
    syy: E/(1 - nu^2)*(v_y + nu*u_x)
    sxy: G*(u_y + v_x)
    tx: sxx*n_x + sxy*n_y
    ty: sxy*n_x + syy*n_y
  domain: {x: [0, 2], y: [0, 1]}
  conditions:
    clamp: {at: x = 0, gives: [u, v], equals: 0}
    load: {at: x = 2, gives: [tx, ty], equals: [1e6, 0]}
    free: {at: rest, gives: [tx, ty], equals: 0}
  outputs: {tip: {value: v, at: [2, 0.5]}}
  expect: {unknowns: [u, v], inputs: [E]}
mixed_elasticity:
  equation:
    - Sxx_x + Sxy_y = fx
    - Sxy_x + Syy_y = fy
    - Sxx = (lambda + 2*mu)*u_x_x + lambda*u_y_y
    - Syy = (lambda + 2*mu)*u_y_y + lambda*u_x_x
    - Sxy = mu*(u_x_y + u_y_x)
  sources: [fx, fy]
  parameters: {lambda: 1, mu: 0.5}
  domain: {x: [0, 1], y: [0, 1]}
  conditions:
    bottom: {at: y = 0, gives: [u_x, u_y], equals: 0}
    top: {at: y = 1, gives: [u_x, Syy], equals: [0, 8*sin(pi*x)]}
    sides: {at: [x = 0, x = 1], gives: [u_y, Sxx], equals: 0}
  expect: {unknowns: [Sxx, Sxy, Syy, u_x, u_y], inputs: [fx, fy]}
darcy:
  equation: [u = -K*p_x, v = -K*p_y, u_x + v_y = f]
  fields: {K: {range: [0.5, 2]}}
  domain: {star: [x, y]}
  conditions: {sealed: {at: boundary, gives: u*n_x + v*n_y, equals: 0}}
  expect: {unknowns: [u, p, v], floating: [p], inputs: [f, K, geometry]}
soliton:
  equation: [u_t + v_xx/2 + (u^2 + v^2)*v = 0, v_t - u_xx/2 - (u^2 + v^2)*u = 0]
  domain: {x: [-5, 5], t: [0, pi/2]}
  conditions:
    start: {at: t = 0, gives: [u, v], equals: [2*sech(x), 0]}
    far: {at: boundary, gives: [u, v], equals: 0}
  expect: {unknowns: [u, v]}
nerve:
  equation: [V_t = D*V_xx + V - V^3/3 - n + I, n_t = ε*(V + 0.7 - 0.8*n)]
  parameters: {D: 1, ε: 0.08, I: [0, 0.5]}
  domain: {x: [0, 50], t: [0, 10]}
  conditions:
    V0: {at: t = 0, gives: V}
    n0: {at: t = 0, gives: n, equals: -0.62}
    sealed: {at: boundary, gives: V_n, equals: 0}
  expect: {unknowns: [V, n], inputs: [V0, I]}
epidemic:
  equation: [S_t = -beta*S*I/N, I_t = beta*S*I/N - gamma*I, N = S + I + R]
  unknowns: [S, I, R]
  parameters: {N: 1e6, R0: [1.5, 4], gamma: [0.05, 0.2], beta: R0*gamma}
  domain: {t: [0, 160]}
  conditions:
    S: {at: t = 0, gives: S, equals: N - 10}
    I: {at: t = 0, gives: I, equals: 10}
  outputs: {recovered: {value: R, at: t = 160}}
  expect: {unknowns: [S, I, R], inputs: [R0, gamma]}
smog:
  equation: [NO_t = j*NO2 - k*NO*O3, NO2_t = k*NO*O3 - j*NO2, O3_t = j*NO2 - k*NO*O3]
  parameters: {j: 8e-3, k: 4e-4}
  domain: {t: [0, 600]}
  conditions: {start: {at: t = 0, gives: [NO, NO2, O3], equals: [10, 20, 30]}}
  expect: {unknowns: ["NO", NO2, O3]}
packed_bed:
  equation: [c_A_t + w*c_A_z = D_ax*c_A_zz - q_t, q_t = k*(K*c_A/(1 + c_A) - q)]
  parameters: {w: 0.1, D_ax: 1e-3, k: 2, K: 5, c_in: [0.5, 2]}
  domain: {z: [0, 1], t: [0, 20]}
  conditions:
    clean: {at: t = 0, gives: [c_A, q], equals: 0}
    inlet: {at: z = 0, gives: D_ax*c_A_z, equals: w*(c_A - c_in)}
    outlet: {at: z = 1, gives: c_A_z, equals: 0}
  expect: {unknowns: [c_A, q], inputs: [c_in]}
counterflow:
  equation: [Th_t + Th_x = Tc - Th, Tc_t - 2*Tc_x = Th - Tc]
  domain: {x: [0, 1], t: [0, 3]}
  conditions:
    start: {at: t = 0, gives: [Th, Tc], equals: 20}
    hot: {at: x = 0, gives: Th}
    cold: {at: x = 1, gives: Tc, equals: 20}
  expect: {unknowns: [Th, Tc], inputs: [hot]}
pellet:
  equation: c_t = (r^2*c_r)_r/r^2 - φ^2*c
  parameters: {φ: [0.5, 5]}
  domain: {r: [0, 1], t: [0, 1]}
  conditions:
    start: {at: t = 0, gives: c, equals: 0}
    surface: {at: r = 1, gives: c, equals: 1}
  expect: {unknowns: [c], inputs: [φ]}
lane_emden:
  equation: diff(ξ^2*diff(θ, ξ), ξ)/ξ^2 + θ^n = 0
  parameters: {n: 3}
  domain: {ξ: [0, 6]}
  conditions: {centre: {at: ξ = 0, gives: [θ, θ_ξ], equals: [1, 0]}}
  expect: {unknowns: [θ]}
sphere:
  equation: (r^2*V_r)_r/r^2 + (V_thetatheta + V_theta/tan(theta))/r^2 = 0
  domain: {r: [0, 1], theta: [0, pi]}
  conditions: {shell: {at: r = 1, gives: V, equals: cos(theta)^2}}
  expect: {unknowns: [V]}
blasius:
  equation: 2*f_ηηη + f*f_ηη = 0
  domain: {η: [0, 10]}
  conditions:
    wall: {at: η = 0, gives: [f, f_η], equals: 0}
    stream: {at: η = 10, gives: f_η, equals: 1}
  outputs: {shear: {value: f_ηη, at: 0}}
  expect: {unknowns: [f]}
black_scholes:
  equation: V_t + sigma^2*S^2*V_SS/2 + r*S*V_S - r*V = 0
  parameters: {sigma: [0.1, 0.4], r: 0.05, K: 100, T: 1}
  domain: {S: [0, 4*K], t: [0, T]}
  conditions:
    payoff: {at: t = T, gives: V, equals: "max(S - K, 0)"}
    far: {at: S = 4*K, gives: V, equals: S - K*e^(-r*(T - t))}
  expect: {unknowns: [V], inputs: [sigma]}
beam:
  equation: diff(E*I*diff(w, x, 2), x, 2) = q
  sources: [q]
  parameters: {E: 2.1e11, L: 2}
  define: {I: 1e-6*(2 - x/L)^3, M: -E*I*w_xx}
  domain: {x: [0, L]}
  conditions:
    clamp: {at: x = 0, gives: [w, w_x], equals: 0}
    tip: {at: x = L, gives: [M, M_x], equals: 0}
  expect: {unknowns: [w], inputs: [q]}
cahn_hilliard:
  equation: [c_t = div(M*grad(mu)), mu = c^3 - c - κ*lap(c)]
  parameters: {M: 1, κ: 1e-3}
  domain: {x: [0, 1], y: [0, 1], t: [0, 0.01]}
  conditions:
    c0: {at: t = 0, gives: c}
    closed: {at: boundary, gives: [c_n, mu_n], equals: 0}
  expect: {unknowns: [c, mu], inputs: [c0]}
crystal:
  equation: φ_t = lap(0.75*φ + 2*lap(φ) + lap(lap(φ)) + φ^3)
  domain: {x: [0, 50], t: [0, 1], periodic: [x]}
  conditions: {start: {at: t = 0, gives: φ}}
  expect: {unknowns: [φ], inputs: [start]}
chemotaxis:
  equation: [n_t = div(grad(n) - χ*n*grad(c)), 0 = lap(c) + n - c]
  parameters: {χ: 4}
  domain: {ball: [x, y], t: [0, 1]}
  conditions:
    n0: {at: t = 0, gives: n}
    closed: {at: boundary, gives: [n_n, c_n], equals: 0}
  expect: {unknowns: [n, c], inputs: [n0]}
shallow_water:
  equation: [h_t + (h*u)_x = 0, (h*u)_t + (h*u^2 + g*h^2/2)_x = 0]
  parameters: {g: 9.81}
  domain: {x: [0, 10], t: [0, 1]}
  conditions:
    start: {at: t = 0, gives: [h, u], equals: [1 + 0.1*exp(-(x - 5)^2), 0]}
    walls: {at: boundary, gives: u, equals: 0}
  expect: {unknowns: [h, u]}
gas:
  equation: [rho_t + (rho*u)_x = 0, rho*(u_t + u*u_x) + p_x = 0.01*u_xx, e_t + u*e_x + p*u_x/rho = 0]
  define: {p: 0.4*rho*e}
  domain: {x: [0, 1], t: [0, 0.2]}
  conditions:
    start: {at: t = 0, gives: [rho, u, e], equals: [1 + 0.1*cos(pi*x), 0, 2.5]}
    walls: {at: boundary, gives: u, equals: 0}
  expect: {unknowns: [rho, u, e]}
maxwell:
  equation: [Ez_t = Hy_x - Hx_y, Hx_t = -Ez_y, Hy_t = Ez_x]
  domain: {x: [0, 1], y: [0, 1], t: [0, 1]}
  conditions:
    start: {at: t = 0, gives: [Ez, Hx, Hy], equals: [sin(pi*x)*sin(pi*y), 0, 0]}
    metal: {at: boundary, gives: Ez, equals: 0}
  expect: {unknowns: [Ez, Hy, Hx]}
consolidation:
  equation: [E*w_zz - p_z = 0, (w_z)_t - k*p_zz = 0]
  parameters: {E: 1e7, k: 1e-9}
  domain: {z: [0, 1], t: [0, 100]}
  conditions:
    start: {at: t = 0, gives: w, equals: 0}
    base: {at: z = 0, gives: [w, p_z], equals: 0}
    top: {at: z = 1, gives: [E*w_z, p], equals: [-1e4, 0]}
  expect: {unknowns: [w, p]}
control:
  equation: [y_t - y_xx = -q/0.01, -q_t - q_xx = y - f]
  domain: {x: [0, 1], t: [0, 1]}
  conditions:
    start: {at: t = 0, gives: y, equals: 0}
    end: {at: t = 1, gives: q, equals: 0}
    sides: {at: boundary, gives: [y, q], equals: 0}
  expect: {unknowns: [y, q], inputs: [f]}
eigenvalue:
  equation: [y_xx + k*y = 0, k_x = 0]
  domain: {x: [0, 1]}
  conditions:
    ends: {at: boundary, gives: y, equals: 0}
    size: {at: x = 0.5, gives: y, equals: 1}
  expect: {unknowns: [y, k]}
pendulum:
  equation: [x_tt = -lambda*x, y_tt = -lambda*y - 9.81, x^2 + y^2 = 1]
  unknowns: [x, y, lambda]
  domain: {t: [0, 2]}
  conditions: {start: {at: t = 0, gives: [x, y, x_t, y_t], equals: [1, 0, 0, 0]}}
  expect: {unknowns: [x, y, lambda]}
graetz:
  equation: (1 - r^2)*T_z = (r*T_r)_r/r
  domain: {r: [0, 1], z: [0, 0.2]}
  conditions:
    inlet: {at: z = 0, gives: T, equals: 1}
    axis: {at: r = 0, gives: T_r, equals: 0}
    wall: {at: r = 1, gives: T, equals: 0}
  expect: {unknowns: [T]}
boundary_layer:
  equation: [u*u_x + v*u_y = 1e-3*u_yy, u_x + v_y = 0]
  domain: {x: [0, 1], y: [0, 0.3]}
  conditions:
    inlet: {at: x = 0, gives: u, equals: tanh(30*y)}
    plate: {at: y = 0, gives: [u, v], equals: 0}
    stream: {at: y = 0.3, gives: u, equals: 1}
  expect: {unknowns: [u, v]}
radiating_rod:
  equation: "rho*c*diff(T(x, t), t) = div(k*(1 + T/500)*grad(T)) + q(x, t)"
  sources: [q]
  parameters: {rho: 2700, c: 900, k: 200, σ: 5.67e-8, T_inf: [280, 320]}
  domain: {x: [0, 1], t: [0, 600]}
  conditions:
    start: {at: t = 0, gives: T, equals: T_inf}
    ends: {at: boundary, gives: "-k*dot(grad(T), n)", equals: σ*(T^4 - T_inf^4)}
  expect: {unknowns: [T], inputs: [q, T_inf]}
drying_droplet:
  equation: c_t = c_xx
  domain: {x: [0, 1], t: [0, 1]}
  conditions:
    start: {at: t = 0, gives: c, equals: 1}
    centre: {at: x = 0, gives: c_x, equals: 0}
    reservoir: {at: x = 1, gives: c_t, equals: -2*c_x}
  expect: {unknowns: [c]}
wave_in_tau:
  equation: y_ττ = y_xx
  domain: {x: [0, 1], τ: [0, 1]}
  conditions:
    start: {at: τ = 0, gives: [y, y_τ], equals: [sin(pi*x), 0]}
    ends: {at: [x = 0, x = 1], gives: y, equals: 0}
  expect: {unknowns: [y]}
linear_far_field:
  equation: V_t + 0.02*S^2*V_SS + 0.05*S*V_S = 0.05*V
  domain: {S: [0, 4], t: [0, 1]}
  conditions:
    payoff: {at: t = 1, gives: V}
    worthless: {at: S = 0, gives: V, equals: 0}
    far: {at: S = 4, gives: V_SS, equals: 0}
  expect: {unknowns: [V], inputs: [payoff]}
