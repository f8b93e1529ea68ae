"""Solvers for centres that may lie anywhere, under the total distance and no rule."""
