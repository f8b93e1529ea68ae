"""What a run shows to people: report.html, centers.geojson and the Matplotlib map."""
