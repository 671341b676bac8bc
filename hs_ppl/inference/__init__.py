"""The engines: variational Bayes, expectation propagation, Gibbs and NUTS."""
