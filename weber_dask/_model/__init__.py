"""What is asked and what is answered: the problem, its parts, and the solution."""
