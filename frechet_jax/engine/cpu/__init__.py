"""Run programs on the cores of one CPU, with compiler options of their own."""
