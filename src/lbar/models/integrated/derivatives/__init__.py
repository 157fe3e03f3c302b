"""model.py again, with exact derivatives, for the search. It adds nothing to the model."""
