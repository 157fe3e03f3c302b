"""Turn the tables of a stock's sources into its screened lengths, catch and indices."""

# Less than this share of the catch does not decide the status.
MINOR_SHARE = 0.1
