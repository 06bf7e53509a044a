"""Small helpers that every part may import."""
