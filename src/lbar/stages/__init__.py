"""The stages of an assessment. Each file is one rule of the workflow, and has its name.

A stage is a function that calls the scientific packages and adds rows to the rule's result tables.
It touches no result file. Its parameters are filled by name, as running.py describes, and it
returns the values that later stages take. Three files are not rules: check_stock.py runs before all
the stages, running.py calls them, and integrated_tables.py fills tables for two of them.
"""

from collections.abc import Callable, Iterable

from lbar.data.observations import Sources

# A function that takes the names of sources (input files in the config), and returns their data.
Load = Callable[[Iterable[str]], Sources]
