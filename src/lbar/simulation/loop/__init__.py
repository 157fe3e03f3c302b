"""Test catch rules in closed loop: a simulated stock is sampled, assessed and fished as advised."""
