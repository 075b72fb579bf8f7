"""A walked game in sequence form, and the methods that use its exact utilities."""
