# A plate around a cold hole of any radius, with a conductivity that grows with the temperature.
# The source f and the temperature of the outer edge are inputs.
problem:
  equation: -div((1 + T^2)*grad(T)) = f
  domain:
    shape:
      add: {plate: {rectangle: [[0, 0], [1, 1]]}}
      cut: {hole: {circle: [0.5, 0.5], radius: r}}
  parameters: {r: [0.1, 0.25]}
  conditions:
    edge: {at: plate, gives: T}
    cold: {at: hole, gives: T, equals: 0}
examples:
  - f: 2 + 25*exp(-((x - 0.25)^2 + (y - 0.3)^2)/0.22^2)
    edge: 0.7 + 0.2*cos(pi*x) - 0.1*cos(pi*y) + 0.1*sin(pi*(x + y))
  - f: 8 + 12*exp(-((x - 0.75)^2 + (y - 0.25)^2)/0.28^2)
    edge: 1.1 - 0.25*cos(pi*x) + 0.15*cos(pi*y) + 0.15*sin(pi*(x + y))
  - f: 5 + 20*exp(-((x - 0.7)^2 + (y - 0.75)^2)/0.2^2)
    edge: 0.9 + 0.1*cos(pi*x) + 0.3*cos(pi*y) - 0.2*sin(pi*(x + y))
  - f: 1 + 16*exp(-((x - 0.3)^2 + (y - 0.8)^2)/0.3^2)
    edge: 1.2 + 0.15*cos(pi*x) - 0.2*cos(pi*y) - 0.05*sin(pi*(x + y))
  - f: 9 + 28*exp(-((x - 0.5)^2 + (y - 0.2)^2)/0.25^2)
    edge: 0.8 - 0.2*cos(pi*x) - 0.25*cos(pi*y) - 0.15*sin(pi*(x + y))
  - f: 4 + 22*exp(-((x - 0.45)^2 + (y - 0.6)^2)/0.26^2)
    edge: 0.6 - 0.1*cos(pi*x) + 0.1*cos(pi*y) + 0.2*sin(pi*(x + y))
tolerance: 3e-4
