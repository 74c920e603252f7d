"""`flowrtt report`: one self-contained page about a capture."""
