# NAFEMS T4: a plate that is held at 100 °C along one side, and cooled by air at 0 °C along two. SI units.
problem:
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
tolerance: 1e-4
