"""The DMD catalogue, and the drivers behind the Projector and Camera protocols."""
