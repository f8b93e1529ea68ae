"""Geography: the built-in outline of the earth, and geometry on it."""
