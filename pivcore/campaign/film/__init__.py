"""Recordings that are resolved in time: where the blade is in each frame, their fields, and each passage's loads."""
