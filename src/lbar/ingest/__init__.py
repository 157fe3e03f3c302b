"""A user's files to pandera-checked tables, and the screening of a stock's rows."""
