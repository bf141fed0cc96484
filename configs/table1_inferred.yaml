# Table 1 on a generator fitted to that table.
# The paper does not say how its matrices are drawn. One parameter, the density, was fitted to its
# iteration counts. Other generators fit as well, so a match is "consistent with" the table, and
# does not reproduce it.
format_version: 1
title: Aitken extrapolation, on a generator fitted to Table 1 with one parameter
generator: random
parameters: {distribution: uniform, density: 0.25}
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
