"""Lance's analyses, which work on a capture's packets as arrays."""
