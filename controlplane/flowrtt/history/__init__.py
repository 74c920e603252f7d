"""The history: each minute's figures for all traffic, for each group and for each local host."""
