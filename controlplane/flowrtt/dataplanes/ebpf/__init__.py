"""The eBPF data plane: loading the program, and attaching it to interfaces."""
