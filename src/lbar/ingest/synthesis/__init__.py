"""Stock Synthesis data files, read as its manual says that the model reads them."""
