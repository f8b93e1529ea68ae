"""Any problem whose new centres must lie in a region, solved through the other solvers."""
