"""What every package shares: units, limits, seeds, atomic writes and the messages by code."""
