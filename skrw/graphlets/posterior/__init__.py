"""The posterior method: the prior, the moves, the rounds and the decision."""
