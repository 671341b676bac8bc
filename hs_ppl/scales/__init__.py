"""The range of the group scales, and the step that empirical Bayes takes in them for every engine."""
