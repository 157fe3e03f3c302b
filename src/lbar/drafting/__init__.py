"""Turn a user's files and flags into a first config, as `lbar init --from` does.

planning.py leads the work. The commands that need no project, such as `lbar means`, read their
files by the same code, in flags.py.
"""
