"""The Python interface, in the conventions of scikit-learn."""
