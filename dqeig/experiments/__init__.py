"""Experiments described in YAML: run them, and write their tables and figures."""

from dqeig.experiments.runner import bench

__all__ = ["bench"]
