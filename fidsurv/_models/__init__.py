"""What a fit holds: one model, which answers every question about F."""
