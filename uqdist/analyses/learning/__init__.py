"""The active learner, in parts: limit state, population, learning function, stopping rule."""
