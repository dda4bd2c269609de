"""The graph of strong correlations between features, in which the Screen looks for graphlets.

Start at `_graph`. It removes dense axes (`_axes`), searches the pairs of features
(`_edge_search`), either exactly or in a sketch of the rows (`_sketch` and `_bits`), and prunes the
edges to a largest degree (`_edges`).
"""
