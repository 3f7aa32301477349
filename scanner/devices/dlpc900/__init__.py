"""The driver for TI's DLPC900 controller, after its programmer's guide (DLPU018). Start at `projector`."""
