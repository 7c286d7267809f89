# A steel rod in a vacuum, clamped at room temperature, heated by q in W/m³ and cooled by radiation.
problem:
  equation: k*T_xx + q = 2*emissivity*sigma/radius*(T^4 - room^4)
  sources: [q]
  domain: {x: [0, 0.3]}
  parameters: {k: 20, emissivity: 0.8, sigma: 5.67e-8, radius: 0.005, room: 300}
  conditions:
    clamps: {at: boundary, gives: T, equals: room}
examples:
  - {q: 0.5e6 + 5e6*exp(-((x - 0.08)/0.05)^2)}
  - {q: 2e6 + 2e6*exp(-((x - 0.11)/0.07)^2)}
  - {q: 1e6 + 4e6*exp(-((x - 0.15)/0.04)^2)}
  - {q: 0.5e6 + 2.5e6*exp(-((x - 0.19)/0.06)^2)}
  - {q: 1.5e6 + 4.5e6*exp(-((x - 0.22)/0.05)^2)}
tolerance: 1e-4
