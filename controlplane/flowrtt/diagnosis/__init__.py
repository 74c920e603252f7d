"""Where loss and queueing are: ANTMA, the faults of each side, orientation and the report."""
