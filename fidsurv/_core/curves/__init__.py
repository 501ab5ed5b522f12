"""Inference, written once on `draws`: limits, bands, quantiles, areas and effects."""
