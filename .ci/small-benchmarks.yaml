# What .ci/run lays over benchmarks.yaml.
benchmark:
  cases:
    - {example: hurricane, side: lower, m: [6], rtol: 1.0e-6, baseline: true}
    - {example: hurricane, side: lower, m: [6, 10], rtol: 1.0e-4}
    - {example: hurricane, side: upper, m: [6, 10], rtol: 1.0e-4}
    - {example: clayton, n: 4, m: [5], rtol: 1.0e-4}
gridless:
  cases:
    - {example: table, n: [5], rows: 500}
    - {example: event table, n: [2], rows: 200}
    - {example: between two copulas, n: [2]}
    - {example: balanced tree, n: [4], rtol: 1.0e-3, simulate: 2000}
reading: {csv: 2000, wide_csv: 200, workbook: 200, events: 2000, oasis: 2000, oversized_workbook: 200}
