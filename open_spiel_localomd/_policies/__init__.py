"""Policies for OpenSpiel's tools, and what is computed from them."""
