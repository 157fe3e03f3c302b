"""The compiled numerical core. Nothing here is public."""
