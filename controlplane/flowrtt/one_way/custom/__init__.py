"""`--method mine.py`: a one-way estimator that a user has written."""
