"""What the chosen cells mean: numbers, censoring, groups, covariates and annual maxima."""
