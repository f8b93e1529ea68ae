"""A proven lower bound on the objective. docs/method/bound.md has the argument."""
