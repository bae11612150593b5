"""What the Triton back end's kernels share. Only modules named `*_triton` import Triton."""
