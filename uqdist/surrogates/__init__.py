"""Surrogate models: cheap approximations of the model, fitted to an experimental design."""
