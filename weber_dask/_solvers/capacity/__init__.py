"""The solver for sites with limits on their load, and for free sites beside closable ones."""
