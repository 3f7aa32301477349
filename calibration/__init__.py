"""Finds a rig from captures of a board, and judges it."""
