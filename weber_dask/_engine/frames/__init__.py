"""Until fit_groups has moved to `_readers.frames.paired`."""
