"""The base classes of estimators and models, saving, and the adapter for lifelines."""
