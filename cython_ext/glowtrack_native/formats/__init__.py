"""Text and packets to arrays, and back."""
