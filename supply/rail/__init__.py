"""A rail line with feeder buses (Chowdhury and Chien 2001)."""
