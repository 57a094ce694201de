"""The kinds of model, and how one run of each is made."""
