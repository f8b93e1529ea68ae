"""What a pass computes when centres have limits on their load."""
