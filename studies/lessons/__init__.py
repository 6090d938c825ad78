"""The course, as marimo notebooks."""
