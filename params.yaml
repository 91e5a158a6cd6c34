# Change a value and run `make paper`: only what depends on it is computed again.
# Losses are positive and alpha is the confidence level. docs/pipeline.md explains each switch.

# Each entry goes to its notebook through papermill.
notebooks:
  01_tour: {alpha: 0.8}
  02_naive_against_epigraph: {alpha: 0.95, instances: 10}
  03_cvx_against_direct: {n: 3, m: 3, alpha: 0.95}
  04_upper_bound: {m: 5, alpha: 0.8, instances: 10}
  05_hurricane: {small_m: 10}
  06_counterexamples: {trials: 100}
  07_errata: {instances: 20}
  08_benchmark: {small_m: 10}
  09_your_own_data:
    path: null # a table of losses; null takes two European stock indices
    columns: null
    returns: false
    alpha: 0.9
    width: 0.05
  10_true_bounds: {widths: [0.03, 0.015, 0.008]}
  11_many_lines: {lines: 12}

# The rest drives the long stages.

hurricane:
  m: 100
  alpha: 0.8
  rtol: 2.5e-7 # the precision that the paper states
  study_m: [5, 10, 20, 30, 50]
  study_rtol: 1.0e-3

# The same example with no grid. The limit is in seconds, for each bound.
true_hurricane: {rtol: 1.0e-3, time_limit: 170}

timings:
  paper_size: false # true takes the paper's 30 instances and 15-minute limit
  gurobi: false # true adds gurobi_routes; its licence may forbid you to publish their times
  instances: 5
  limit: 30 # seconds for one instance
  budget: 20 # seconds for one cell; a slow cell gets fewer instances

# A route is a solver, an interface and a formulation. `certified` adds the default method.
table_5_1:
  side: lower
  schemes: [naive, epigraph]
  routes:
    - clarabel cvx verbatim
    - clarabel cvx+ verbatim
    - highs cvx verbatim
    - highs cvx+ verbatim
    - highs direct verbatim
  gurobi_routes: [gurobi cvx verbatim, gurobi cvx+ verbatim, gurobi direct verbatim]
  certified: false
  settings: [{alpha: 0.95, epsilon: 1.0e-10}]
  grid:
    - {n: 2, m: [2, 4, 6, 8, 10, 12, 14]}
    - {n: 3, m: [3, 4, 5, 6]}

table_5_2:
  side: lower
  schemes: [epigraph]
  routes: [highs direct verbatim, highs direct sparse]
  gurobi_routes: [gurobi direct verbatim]
  certified: true
  settings: [{alpha: 0.95, epsilon: 1.0e-7}]
  grid:
    - {n: 2, m: [3, 6, 9, 12, 15, 20, 30, 40, 50, 60]}
    - {n: 3, m: [3, 6, 9, 12, 15, 20, 30, 40, 50, 60]}

table_5_3:
  side: lower
  schemes: [epigraph]
  routes: [highs direct verbatim]
  gurobi_routes: [gurobi direct verbatim]
  certified: false
  settings:
    - {alpha: 0.1, epsilon: 1.0e-5}
    - {alpha: 0.9, epsilon: 1.0e-5}
    - {alpha: 0.99, epsilon: 1.0e-5}
    - {alpha: 0.95, epsilon: 1.0e-3}
    - {alpha: 0.95, epsilon: 1.0e-5}
    - {alpha: 0.95, epsilon: 1.0e-7}
  grid:
    - {n: 2, m: [20, 30, 40]}
    - {n: 3, m: [6, 9, 12]}

table_5_4:
  side: upper
  schemes: [epigraph, embedding]
  routes: [highs direct verbatim]
  gurobi_routes: [gurobi direct verbatim]
  certified: false
  settings: [{alpha: 0.95, epsilon: 1.0e-10}]
  grid:
    - {n: 2, m: [3, 6, 9, 12, 20, 30, 40, 50, 60]}
    - {n: 3, m: [3, 6, 9, 12, 20, 30, 40, 50, 60]}
