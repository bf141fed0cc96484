# For `dqeig generate configs/planted.yaml -o m.npz`: a matrix with these [standard, dual] eigenvalues.
format_version: 1
kind: planted
seed: 0
spectrum: [[5, 1], [2, 3], [2, -1], [0, 4], [-3, 0.5]]
