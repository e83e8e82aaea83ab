"""What a fit returns: estimates, intervals, tests, summaries and the bootstrap."""
