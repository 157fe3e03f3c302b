"""Turn a user's files and flags into a first config, as `lbar init --from` does.

Start with `plan_project` in planning.py, which calls the other modules. The commands that need no
project, such as `lbar means`, read their files with the same code, which is in flags.py.
"""
