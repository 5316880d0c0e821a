"""Results that resume, and the processes that make them. Internal."""
