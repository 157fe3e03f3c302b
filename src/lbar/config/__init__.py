"""The validated configuration. Its descriptions are the source of config/README.md."""
