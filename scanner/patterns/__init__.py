"""What is projected: the sequence description, the presets and the pattern images."""
