"""A campaign's settings checked against its data."""
