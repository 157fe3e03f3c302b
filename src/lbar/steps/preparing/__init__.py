"""From parsed sources and a stock's settings to what the estimators take."""
