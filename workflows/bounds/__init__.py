"""Small problems with known optima, on which `workflows/check_bounds` tries to make the lower bound fail."""
