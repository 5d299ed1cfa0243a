"""Events about any number of variables, and how they are read from text."""
