"""To add a feature, add a file here that defines one subclass of `Feature`."""
