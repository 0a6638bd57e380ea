"""Arguments, progress and printing. No mathematics."""
