"""Study files: from their keys and tables to objects, and the order in which their sections run."""
