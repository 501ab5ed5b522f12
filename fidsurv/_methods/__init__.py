"""One folder for each method. Each has the same file names for the same jobs."""
