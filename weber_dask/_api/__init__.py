"""The ways in: `Problem` and `solve`, the estimator, and the jobs and studies that the command runs."""
