"""Growth, maturity and weight from sampled fish, or a life history borrowed by species."""
