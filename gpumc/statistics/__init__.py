"""The built-in statistics, one family a file. Each is written once, for NumPy and JAX alike."""
