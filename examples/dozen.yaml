# A made-up insurer with twelve lines, in millions. Each join lies between two copulas.
risks:
  Motor: {distribution: lognormal, mean: 120, cv: 0.12}
  Household: {distribution: lognormal, mean: 60, cv: 0.25}
  Accident: {distribution: gamma, mean: 25, cv: 0.2}
  Fire: {distribution: lognormal, mean: 45, cv: 0.5}
  Engineering: {distribution: lognormal, mean: 15, cv: 0.6}
  Marine: {distribution: gamma, mean: 18, cv: 0.55}
  Liability: {distribution: lognormal, mean: 40, cv: 0.45}
  Professional: {distribution: lognormal, mean: 20, cv: 0.7}
  Credit: {distribution: lognormal, mean: 10, cv: 1.1}
  Windstorm: {distribution: lomax, c: 2.8, scale: 30}
  Flood: {distribution: lomax, c: 3.2, scale: 20}
  Cyber: {values: [0, 5, 20, 90], weights: [0.7, 0.2, 0.09, 0.01]}

alpha: 0.99

tree:
  name: Company
  lower: independence
  upper: "gaussian:0.3"
  join:
    - name: Underwriting
      lower: "gaussian:0.2"
      upper: "gaussian:0.6"
      join:
        - {name: Retail, join: [Motor, Household, Accident], lower: independence, upper: "gaussian:0.4"}
        - {name: Commercial, join: [Fire, Engineering, Marine], lower: independence, upper: "gumbel:tau=0.3"}
        - {name: Casualty, join: [Liability, Professional, Credit], lower: "gumbel:tau=0.1", upper: "gumbel:tau=0.4"}
    - {name: Weather, join: [Windstorm, Flood], lower: "gumbel:tau=0.2", upper: "gumbel:tau=0.5"}
    - Cyber
