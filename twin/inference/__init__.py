"""The posterior of a model's variables, and the limit states' probabilities that follow from it."""
