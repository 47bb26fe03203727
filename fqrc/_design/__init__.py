"""From curves to a design: bases, terms, the operator W and the penalty D."""
