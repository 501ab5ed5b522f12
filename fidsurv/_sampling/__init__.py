"""Seeds, chains, threads and convergence: a container in, draws out."""
