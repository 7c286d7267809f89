# An epidemic in a city, in people and days.
problem:
  unknowns: [S, I, R]
  equation:
    - S_t = -beta*S*I/N
    - I_t = beta*S*I/N - gamma*I
    - R_t = gamma*I
  domain: {t: [0, 160]}
  parameters: {N: 1000000, cases: 100, beta: [0.2, 0.5], gamma: [0.05, 0.15]}
  conditions:
    outbreak: {at: t = 0, gives: [S, I, R], equals: [N - cases, cases, 0]}
