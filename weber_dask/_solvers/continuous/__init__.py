"""The default solver: search on a sample, then polish on all the points."""
