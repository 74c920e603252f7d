"""The estimator of `--method auto`. docs/tracker-design.md explains it."""
