"""What the paper proves: bounds on the iterations, and certificates of a point."""
