"""User input in, validated and frozen containers out. Every input message is written here."""
