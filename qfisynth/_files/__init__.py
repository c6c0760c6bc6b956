"""Reading and writing files. Nothing in a file is ever evaluated or unpickled."""
