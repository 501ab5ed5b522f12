"""Compiling, random streams, threads, chains, kept results, size limits and warnings."""
