"""The catch rules applied to a stock, for real and in closed loop."""
