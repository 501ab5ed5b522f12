"""The estimates of Kaplan and Meier, Turnbull, and Kiefer and Wolfowitz."""
