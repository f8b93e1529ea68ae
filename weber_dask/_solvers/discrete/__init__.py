"""The solver for finitely many sites: candidates, the columns of a matrix, or the junctions of roads."""
