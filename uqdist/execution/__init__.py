"""The evaluator: look in the store, else send to a worker, then record."""
