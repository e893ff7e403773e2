"""Random draws and the simulation driver."""
