"""From the UTF-8 of a delimited file to columns: cutting it into whole rows, and parsing those."""
