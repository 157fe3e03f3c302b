"""From a stock's sources and settings to what the models are given."""
