"""What is to be solved: a structure, its attachments and its loads, and their assembly into one system."""
