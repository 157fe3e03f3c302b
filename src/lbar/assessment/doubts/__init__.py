"""Doubts about the input: how each is seen, and the one rule that weighs them all."""
