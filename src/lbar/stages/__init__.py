"""Each file here is a stage of the method, in lbar/stages.py's order. The folders are helpers.

A stage takes settings and the previous stage's value, and returns a value that holds that one too.
None touches a file. check_stock comes before them all, and fits nothing.

One function per workflow rule: read files, call the numerical packages, write files.

Each stage's value as rows of its result tables.
"""
