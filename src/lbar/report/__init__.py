"""Make the reports and the workbook. Every number in them comes from a result file.

A page's words are in its Jinja template, in the folder `reports`. A `write_..._page` function here
draws the page's figures and fills its template. The template calls the modules `tables` and
`sentences` for anything that needs calculation.
"""
