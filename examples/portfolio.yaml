# Three made-up lines of business, in millions. Names and parameters are those of scipy.stats.
risks:
  Property: {distribution: lognorm, s: 0.8, scale: 10}
  Liability: {distribution: lomax, c: 4, scale: 24}
  Marine: {distribution: gamma, a: 2, scale: 3}

alpha: 0.95

# The joint cdf lies between that of independence and that of a Gumbel copula.
lower: independence
upper:
  gumbel: {tau: 0.4}
