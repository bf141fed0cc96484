"""Thin wrappers of the extension module. `dqeig.kernels.portable` says what each function does."""
