"""Give catch advice: overfishing limits, the rules of ICES, size limits and projections."""
