"""Users' files, read as points: formats, dialects, the choice of columns, and rows written back."""
