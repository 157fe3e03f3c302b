"""The machinery under ML, MLCR and the complexes: kernel, cells, search and profiles."""
