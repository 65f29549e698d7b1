"""From the text of a datafile to its declarations and elements. Nothing in it is executed."""
