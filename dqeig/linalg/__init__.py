"""Numerical kernels. They are internal, and trust their input."""
