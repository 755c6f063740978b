"""A file per structure: from physical parameters to mass, damping, stiffness and shapes."""
