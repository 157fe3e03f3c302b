"""A stock's catch and indices, from the entries of all its sources."""
