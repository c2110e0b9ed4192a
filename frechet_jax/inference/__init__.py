"""Information, intervals and goodness of fit."""
