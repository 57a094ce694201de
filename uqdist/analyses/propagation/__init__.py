"""What an output looks like, for precise and imprecise inputs."""
