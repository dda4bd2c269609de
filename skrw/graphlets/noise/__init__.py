"""Learning how the noise departs from white and normal."""
