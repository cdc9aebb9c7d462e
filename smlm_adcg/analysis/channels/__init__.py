"""Two colours: the map that lays one channel on another, measured on beads that show in both."""
