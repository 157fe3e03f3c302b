"""The kinds of file that lbar opens: text, workbooks, Parquet and R data.

Each gives sheets of text cells, so that one set of rules reads them all.
"""
