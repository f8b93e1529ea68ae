"""Several results for the same demand, side by side."""
