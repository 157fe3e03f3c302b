"""Growth, maturity and weight from sampled fish, or a life history borrowed by species.

The standard curves and sums of population dynamics, which the models and the status share.
"""
