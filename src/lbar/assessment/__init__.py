"""A function for each stage of the method, in the file of its name.

    select_lc -> compute_mean_lengths -> fit_models -> assess_status -> diagnose, vary_choices
                                      -> fit_complex -> assess_complex ->

Each takes settings and the previous stage's value, and returns a value that holds that one too.
None touches a file.
"""
