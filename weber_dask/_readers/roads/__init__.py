"""Road networks: from OpenStreetMap, or from a list of edges."""
