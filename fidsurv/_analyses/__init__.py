"""What works on several fits."""
