"""The natural number of clusters."""
