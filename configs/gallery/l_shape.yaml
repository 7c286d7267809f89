# Laplace's equation around a re-entrant corner, where the solution goes as r^(2/3).
problem:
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
tolerance: 3e-5
