"""Learning how the noise departs from white and normal.

- `_covariance`: the record of what has been learned, and the steps of the loop that use it.
- `_rows`: weights, groups, times, and a size of the noise for each level of a factor.
- `_serial`: the likelihood and the Kalman filter of grouped and serial noise.
- `_background`: a tiny effect of every column, and whether there is one.
- `_mixed_model`: the likelihoods by which a background is judged.
- `_order`: a warning for rows that are correlated although the user did not say so.
- `_mismatch`: the errors of a linkage matrix, for summary statistics.
"""
