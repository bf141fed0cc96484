"""The eigenvalue methods, their registry and `solve`."""
