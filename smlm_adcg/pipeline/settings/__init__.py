"""What to run: options, configs, and the movie and files that they name."""
