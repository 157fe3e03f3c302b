"""One interface for what the later stages ask of a fit, and the rule that chooses among fits."""
