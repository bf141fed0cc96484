"""Seeded generators of test matrices."""
