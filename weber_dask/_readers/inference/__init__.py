"""What has to be guessed about a table: its separator, header, decimal mark, coordinates and totals."""
