"""Queue management: from measurements, through a policy, to verdicts in the data plane."""
