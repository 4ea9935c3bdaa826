"""Vector instructions for kernels, as Numba intrinsics that LLVM fits to the processor."""
