"""Matrix files: a module for each format, and the layouts in which they hold a matrix."""
