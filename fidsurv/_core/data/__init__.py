"""User input in, validated and frozen containers out."""
