"""File formats. Each gives sheets of text cells, so that one set of rules reads them all."""
