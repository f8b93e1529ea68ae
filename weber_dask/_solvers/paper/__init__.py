"""The method of the paper, as published."""
