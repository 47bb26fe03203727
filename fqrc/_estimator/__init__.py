"""The scikit-learn estimator: its arguments, attributes, summary and plots."""
