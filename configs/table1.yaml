# The paper's Table 1: Aitken extrapolation.
# The dominant pair of a random matrix, with and without it.
format_version: 1
title: Performance of Aitken extrapolation
generator: random
parameters: {distribution: uniform}  # the paper does not say; see docs/methods.md
grid:
  n: [10, 50, 100, 500, 1000]
methods:
  - {method: dcam, label: DCAM-PM, options: {tol: 1e-6}}
  - {method: adcam, label: ADCAM-PM, options: {tol: 1e-6, gamma: 1e-3}}
trials: 100
seed: 0
outputs: [csv, tex]
columns: [e_lambda, iterations, seconds]
quick:
  grid: {n: [10, 50, 100]}
  trials: 5
