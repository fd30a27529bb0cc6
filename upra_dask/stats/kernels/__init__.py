"""The kernels: how two values are compared."""
