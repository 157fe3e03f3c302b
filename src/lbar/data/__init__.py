"""From a stock's sources and settings to what the models are given.

A stock's catch and indices, from the entries of all its sources.
"""
