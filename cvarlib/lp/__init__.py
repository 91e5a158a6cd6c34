"""LP engines. Each minimises cost . p over one set of constraints, for a series of costs."""
