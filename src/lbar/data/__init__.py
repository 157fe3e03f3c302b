"""Turn the tables of a stock's sources into its screened lengths, catch and indices."""

# A part of the catch under this share of the total is treated as too small to decide the status.
MINOR_SHARE = 0.1
