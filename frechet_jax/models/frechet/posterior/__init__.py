"""The posterior of the shape and the rate, by quadrature, for one sample."""
