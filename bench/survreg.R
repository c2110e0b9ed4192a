# The reciprocal of a Frechet variable is a Weibull. Prints the seconds taken, then shape and scale by row.
suppressMessages(library(survival))
arguments <- commandArgs(trailingOnly = TRUE)
n <- as.integer(arguments[2])
x <- matrix(readBin(arguments[1], "double", file.size(arguments[1]) / 8), nrow = n)
fit <- function(column) {
  model <- survreg(Surv(1 / column) ~ 1, dist = "weibull")
  c(1 / model$scale, exp(-model$coefficients[[1]]))
}
for (warm_up in 1:3) fit(x[, 1])
began <- Sys.time()
estimates <- apply(x, 2, fit)
cat(sprintf("%.17g", c(as.numeric(Sys.time() - began, units = "secs"), estimates)), sep = "\n")
