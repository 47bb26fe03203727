"""The two scikit-learn estimators: their arguments, methods, attributes and summaries."""
