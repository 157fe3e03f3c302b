"""Read a user's files into tables that pandera has checked. Nothing here knows of stocks."""
