"""Everything that touches an OpenSpiel game. Each folder has one job."""
