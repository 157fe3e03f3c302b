"""Make the reports and the workbook. Every number in them comes from a result file.

A page's words are in its template, in the folder `reports`. The module of the same name draws its
figures, and works out the tables and sentences that are more than a choice of words.
"""
