"""Each stage's value as rows of its result tables."""
