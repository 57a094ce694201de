"""Many studies on one pool of workers: the service, its client, and `uqdist run` with several studies."""
