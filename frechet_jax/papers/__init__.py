"""Five published studies, and how their tables compare with ours."""
