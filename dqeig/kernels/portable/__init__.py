"""The kernels in plain NumPy and SciPy: LAPACK and SuperLU on the complex adjoint."""
