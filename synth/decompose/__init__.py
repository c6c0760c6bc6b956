"""The paper's path leads from a strategy to isometries, and from those to exact gates."""
