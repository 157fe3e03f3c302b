"""An age-structured simulator that shares no code with the estimators, and its uses."""
