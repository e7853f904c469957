"""The slicing game and its solvers: arrays in, arrays out. Equation numbers are the paper's."""
