"""Passing the sampled packets of one-way flows to their estimators."""
