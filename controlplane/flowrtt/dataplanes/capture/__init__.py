"""The native data plane: the same C as in the kernel, fed from a capture file."""
