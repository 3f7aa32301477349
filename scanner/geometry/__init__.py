"""Lenses, rigid transforms and the rig that joins a camera to a projector."""
