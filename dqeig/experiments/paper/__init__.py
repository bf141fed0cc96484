"""The check against the paper: its numbers, its claims, and the report on them."""
