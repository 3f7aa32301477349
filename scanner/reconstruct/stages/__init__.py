"""The loops that the two kernels are made of. Each is branch-free along a row, so that the compiler vectorises it."""
