"""`lbar init --from`: from a user's files and answers to a config that has been checked."""
