"""What an analysis found, in numbers and in words."""
