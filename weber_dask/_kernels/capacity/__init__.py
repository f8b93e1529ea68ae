"""Compiled loops for sites with limits on their load."""
