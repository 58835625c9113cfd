"""What `geodata.cube` is made of: a reader for each kind of file, and what is learnt on opening one."""
