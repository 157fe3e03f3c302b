"""Make the reports and the workbook. Every number in them comes from a result file.

A page's words are in its template, in the folder `reports`. A `write_` function here draws the
page's figures, and fills the template. The template calls `tables` and `sentences` for whatever is
more than a choice of words.
"""
