"""A few pairs of a large matrix, by filtered subspace iteration, and sparse linear systems."""
