"""Tables: finding one in a text file, and telling its values from its labels, ids and times."""
