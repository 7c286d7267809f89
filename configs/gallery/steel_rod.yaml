# A steel rod, one end of which is suddenly heated by 100 K. SI units.
problem:
  equation: rho*c_p*T_t = lambda*T_xx
  domain: {x: [0, 0.5], t: [0, 1800]}
  parameters: {lambda: 45, rho: 7850, c_p: 480}
  conditions:
    hot: {at: x = 0, gives: T, equals: 393}
    cold: {at: x = 0.5, gives: T, equals: 293}
    start: {at: t = 0, gives: T, equals: 293}
