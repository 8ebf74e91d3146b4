"""Likelihoods, fitting, intervals, identifiability, growth rates, Rt and covariates."""
