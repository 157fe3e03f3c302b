"""The closed loop: a stock that answers to its catch, the data it gives, and how a rule fares."""
