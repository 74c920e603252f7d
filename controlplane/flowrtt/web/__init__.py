"""The live page of `--web`. It runs in a process of its own, and only reads."""
