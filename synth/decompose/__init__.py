"""The paper's path: from a strategy to isometries, and from those to exact gates."""
