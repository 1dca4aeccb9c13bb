"""Everything between the estimator and the outside: messages, recordings and result files."""
