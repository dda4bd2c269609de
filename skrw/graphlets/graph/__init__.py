"""The graph of strong correlations: dense factors, the search for edges, and pruning."""
