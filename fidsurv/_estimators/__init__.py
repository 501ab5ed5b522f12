"""The public classes, which hand all work to the other layers."""
