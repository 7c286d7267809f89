# Steady flow past a post in a channel. nu = 0.001, U = 0.3, r = 0.05, h = 0.2 is Schäfer and Turek's 2D-1.
problem:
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
tolerance: 1e-3
distill: true
