"""The formulas of docs/method.md, as array functions without pandas or scikit-learn."""
