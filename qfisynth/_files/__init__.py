"""This reads and writes files. Nothing in a file is ever evaluated or unpickled."""
