"""Table layouts. Each turns a sheet into a Dataset."""
