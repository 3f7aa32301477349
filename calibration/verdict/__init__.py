"""How good a calibration is, in millimetres, and what would improve it."""
