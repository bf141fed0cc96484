# For generate: a matrix with chosen eigenvalues.
# Each is [standard, dual]. Run: dqeig generate planted.yaml -o m.npz
format_version: 1
kind: planted
seed: 0
spectrum: [[5, 1], [2, 3], [2, -1], [0, 4], [-3, 0.5]]
