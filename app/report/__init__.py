"""A diagnosis as text, JSON, CSV and HTML, and a model's equations: for commands and pages."""
