"""Any linear model, given as matrices."""
