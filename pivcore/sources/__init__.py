"""Finding a user's files, and reading them as pairs, masks and series. Internal."""
