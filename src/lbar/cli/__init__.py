"""The lbar command. Scientific libraries are imported only by the command that needs them."""
