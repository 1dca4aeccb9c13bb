"""Small matrices and rotations, and the decorators that compile kernels."""
