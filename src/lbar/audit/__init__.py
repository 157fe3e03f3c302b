"""The manifest, and what a reviewer does with it: verify, diff and bundle."""
