"""Arrays in, matplotlib artists out."""
