"""Sets a result out for people to read: `page` as one HTML file, and `latex` as tables.

The verdict and the tables come from `sensitivity.analysis`, the figures from `sensitivity.plots`.
"""
