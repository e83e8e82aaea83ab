"""What earlier releases left behind: their module names and their saved states."""
