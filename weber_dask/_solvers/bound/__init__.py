"""A proven lower bound on the objective. docs/method.md has the argument."""
