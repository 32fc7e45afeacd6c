"""The loops that numba compiles. Only `build` imports them, in a process of its own."""
