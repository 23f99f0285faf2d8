"""The one engine behind every combiner, with a file for each stage."""
