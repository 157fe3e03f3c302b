"""Tables of catch, indices and other yearly series: their names, shapes, columns and values."""
