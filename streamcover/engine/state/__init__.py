"""Writing stored state, and reading it back."""
