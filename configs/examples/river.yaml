# A pollutant in 5 km of river over an hour, in metres and seconds: advection, dispersion and decay.
problem:
  equation: u_t + v * u_x - D * u_xx + k * u = f
  domain: {t: [0, 3600], x: [0, 5000]}
  parameters: {v: 0.5, D: 30, k: 1e-4}
  conditions:
    u0: {at: t = 0, gives: u}
    inflow: {at: x = 0, gives: u}
    outflow: {at: x = 5000, gives: u_x, equals: 0}
