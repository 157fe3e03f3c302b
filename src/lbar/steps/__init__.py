"""One function per workflow rule: read files, call the numerical packages, write files."""
