"""What a mechanism decided, and the result that users see."""
