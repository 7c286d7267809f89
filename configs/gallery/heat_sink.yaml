# An aluminium heat sink in a fan's draught, with a foot that takes 40 W from a chip. SI units.
problem:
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
tolerance: 1e-2  # of how much T varies, which is a tenth of its rise
