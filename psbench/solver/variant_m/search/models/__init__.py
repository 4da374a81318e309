"""A quadratic model of each output, learned from the values that have been seen."""
