"""Which end of a flow is local, and which groups its ends are in."""
