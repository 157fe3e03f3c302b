"""The standard curves and sums of population dynamics, which the models and the status share."""
