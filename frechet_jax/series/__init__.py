"""A dated series, whatever it was read from: its years, their largest values, and its suspect codes."""
