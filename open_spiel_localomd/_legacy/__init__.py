"""The only code that knows of earlier releases. It migrates a file as it is read."""
