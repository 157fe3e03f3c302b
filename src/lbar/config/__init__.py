"""Define and validate the configuration, as pydantic models.

The docstring under each field is shown to users: config/README.md and the JSON Schema are generated
from those docstrings. Notes for maintainers go in `#` comments.
"""
