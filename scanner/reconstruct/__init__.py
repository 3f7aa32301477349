"""From frames to projector coordinates and points."""
