"""What the general model measures in a pattern: ratios that hold for any size and shape."""
