"""The estimator of `--method auto`. docs/one-way.md explains it."""
