"""The solver for coverage, for a required share within a radius, and for the worst distance."""
