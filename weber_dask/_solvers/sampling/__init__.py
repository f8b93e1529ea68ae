"""Samples of the points that fit in memory, and greedy seeding on them."""
