"""The stages of an assessment. Each file is one rule of the workflow, and has its name.

A stage is a function that calls the scientific packages and adds rows to the rule's result tables.
It touches no result file. Its parameters are filled by name, as `running` describes, and it returns
the values that later stages take. `check_stock` is no rule: it runs before them all.
"""

from collections.abc import Callable, Iterable

from lbar.data.observations import Sources

# Reads the sources of these names.
Load = Callable[[Iterable[str]], Sources]
