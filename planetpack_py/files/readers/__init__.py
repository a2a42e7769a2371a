"""From a file of velocities, in any format, to datasets."""
