"""The scikit-learn estimator, and how it shows and stores a model."""
