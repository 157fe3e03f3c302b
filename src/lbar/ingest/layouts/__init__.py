"""Recognise how a sheet of lengths is laid out, and read it into a Dataset."""
