"""Length-based assessment of data-limited fish stocks."""

__version__ = "0.1.0"
