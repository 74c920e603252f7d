"""The access link, as its traffic shows it: its queue in each direction, and its rate."""
