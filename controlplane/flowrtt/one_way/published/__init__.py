"""The estimators of Carra et al. and of Lance, as their papers have them."""
