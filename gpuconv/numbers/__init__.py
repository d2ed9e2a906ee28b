"""From each kind of number to what the methods take, and back."""
