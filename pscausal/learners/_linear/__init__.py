"""The solvers of the default logistic and Cox models."""
