"""Plays a sequence on a projector in step with a camera."""
