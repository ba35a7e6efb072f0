"""The interface of a model, and a folder for each model."""
