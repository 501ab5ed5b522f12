"""What two or more methods share. docs/contributing.md says which part may import which."""
