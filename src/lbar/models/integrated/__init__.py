"""The integrated model: numbers at age, fitted to length compositions, catch and an index."""
