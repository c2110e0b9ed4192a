"""What is fitted: the seam that inference is written against, and the models behind it."""
