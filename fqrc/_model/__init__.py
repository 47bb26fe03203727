"""A fitted model as plain data, and what follows from it without the training rows."""
