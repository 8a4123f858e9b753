"""The logic around a kernel: splitting into axes, folding, noise scaling and the mode field."""
