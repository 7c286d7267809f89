# A plate of copper and steel, from the moment that hot water enters its pipe. SI units.
problem:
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
tolerance: 3e-4
