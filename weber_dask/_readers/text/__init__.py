"""From bytes to rows of text: encodings, records, separators and JSON values."""
