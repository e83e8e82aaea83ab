"""What people publish beside N: completeness, ratios, rates and their trend."""
