"""A dated series, from any source: its years and their extremes, its peaks, and its suspect codes."""
