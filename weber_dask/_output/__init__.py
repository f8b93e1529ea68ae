"""The result folder: what its files hold, and how they get there without harming anything."""
