# THE PAPER'S NUMBERS, not measurements by dqeig. Only the report on the paper reads this file.
# Chen and Zhang, "Improved power methods for computing eigenvalues of dual quaternion Hermitian
# matrices", arXiv:2505.15584. Measured there in MATLAB 2022a on a 2.3 GHz Intel Core i5.
format_version: 1

table1:
  keys: [n]
  methods: [dcam, adcam]
  measures: [e_lambda, iterations, seconds]
  rows:
    - [10, 9.15e-7, 437.59, 3.93e-3, 2.35e-7, 300.17, 2.49e-3]
    - [50, 8.24e-7, 48.06, 1.77e-3, 5.32e-7, 33.35, 1.75e-3]
    - [100, 7.78e-7, 38.94, 3.37e-3, 4.01e-7, 25.59, 2.49e-3]
    - [500, 7.51e-7, 31.80, 7.88e-2, 2.53e-7, 20.95, 5.55e-2]
    - [1000, 7.21e-7, 31.65, 3.50e-1, 1.56e-7, 21.18, 2.83e-1]

table2:
  keys: [n, sparsity]
  methods: [pm, dcama, eddcam-paper]
  measures: [e_lambda, seconds]
  rows:
    - [10, 0.10, 5.52e-11, 1.92e-1, 4.92e-11, 6.32e-3, 1.19e-13, 1.42e-3]
    - [10, 0.20, 7.30e-11, 4.87e-1, 7.26e-11, 7.75e-3, 2.95e-13, 1.60e-3]
    - [10, 0.30, 7.75e-11, 6.78e-1, 7.84e-11, 1.49e-2, 7.02e-13, 1.48e-3]
    - [10, 0.40, 7.92e-11, 1.20, 8.01e-11, 1.42e-2, 1.49e-12, 1.89e-3]
    - [10, 0.50, 8.35e-11, 1.40, 8.11e-11, 1.85e-2, 1.92e-12, 1.89e-3]
    - [10, 0.60, 8.39e-11, 1.87, 8.35e-11, 1.99e-2, 1.37e-12, 1.34e-3]
    - [100, 0.05, 9.75e-5, 3.66e+1, 9.74e-7, 4.94, 9.73e-11, 9.64e-2]
    - [100, 0.08, 9.88e-5, 5.02e+1, 9.78e-7, 5.41, 2.12e-10, 8.46e-2]
    - [100, 0.10, 9.98e-5, 5.63e+1, 9.80e-7, 7.00, 3.53e-10, 9.92e-2]
    - [100, 0.15, 1.10e-4, 7.16e+1, 9.82e-7, 8.28, 2.05e-10, 9.13e-2]
    - [100, 0.18, 1.21e-4, 7.94e+1, 9.83e-7, 9.69, 1.85e-10, 9.62e-2]
    - [100, 0.20, 1.09e-4, 9.00e+1, 9.83e-7, 9.42, 4.51e-10, 8.52e-2]

section6_3:
  keys: [n]
  methods: [eddcam-paper]
  measures: [e_lambda, seconds]
  rows:
    - [5, 3.0590e-14, 0.0118]

# From the running text.
statements:
  cycle_eigenvalues:
    [[2.0000, 3.0000], [0.6180, 3.5257], [0.6180, 2.4743], [-1.6180, 3.8507], [-1.6180, 2.1493]]
  dcama_share_of_pm_time: {10: 0.04, 100: 0.15}
  eddcam_error_below: 1.0e-9
  eddcam_seconds_below: {10: 0.002, 100: 0.1}
